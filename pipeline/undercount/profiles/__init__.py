"""What the driver knows of the registers: their columns, counts and hashed samples. Never Spark."""
