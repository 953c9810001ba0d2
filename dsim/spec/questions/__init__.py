"""What a spec asks about its model, and by which method."""
