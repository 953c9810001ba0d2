"""dsim beside its peers, and the study of how often its intervals cover."""
