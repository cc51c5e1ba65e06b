"""`grouser calibrate`: the procedures of Hakenberg 2008, over CAN, with no actor running."""
