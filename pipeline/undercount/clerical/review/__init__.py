"""The linkage review: which of a record's candidates are the same person?"""
