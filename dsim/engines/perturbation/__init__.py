"""Sample paths of a FCFS line that carry their own derivatives."""
