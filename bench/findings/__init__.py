"""Do its probabilities, intervals and verdicts come true?"""
