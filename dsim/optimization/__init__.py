"""Choosing parameters: the goal, the points that may be tried, a descent, and probes around its
end. No step or tolerance is a share of the bounds; `scales` says what they are shares of.
"""
