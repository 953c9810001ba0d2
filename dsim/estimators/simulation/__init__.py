"""Methods that sample the means of a model: event by event, or on a standard clock."""
