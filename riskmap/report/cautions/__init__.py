"""What a reader should know before acting on the probabilities, in plain words.

There is a module for each subject. A `check_` function says its message only if there is cause for it.
"""
