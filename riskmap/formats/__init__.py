"""This package turns files into records: the rows of any table or vector file, as text."""
