"""Methods that find the best policy or schedule."""
