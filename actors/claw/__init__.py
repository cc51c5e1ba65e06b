"""Control of the towing claw: its arm, jaws and winch."""
