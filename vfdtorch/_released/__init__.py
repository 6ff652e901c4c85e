"""What exists only so that programs written for earlier releases keep working."""
