"""The three ways to run actors: live, in lockstep, and replayed from a recording."""
