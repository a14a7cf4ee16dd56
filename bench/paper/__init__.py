"""Do the paper's studies repeat?"""
