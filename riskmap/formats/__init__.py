"""Files to records: the rows of any table or vector file, as text."""
