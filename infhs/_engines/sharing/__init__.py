"""Co-data effects that several outcomes share: what each says of them, and their sum."""
