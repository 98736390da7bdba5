"""Files as people save them: detecting their form, reading small tables, writing safe ones."""
