"""How long does it take, and with how much memory?"""
