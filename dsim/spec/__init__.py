"""From a YAML file to models: reading, checking, and evaluating expressions."""
