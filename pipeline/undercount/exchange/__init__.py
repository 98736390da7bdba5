"""What the records wing and the tables wing hand each other. Never Spark."""
