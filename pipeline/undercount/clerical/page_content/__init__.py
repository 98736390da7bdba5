"""What the pages show besides the tasks: their texts, how values agree, and housemates."""
