"""Rovers as `grouser new` writes them."""

from grouser.tools.new_rover import files
from grouser.tools.new_rover.design import LAYOUTS, Design, complete


def starter(chassis, wheels, controller="odrive", boards=(), speed=0.5, **sizes):
    """The text of each file."""
    layout = LAYOUTS[chassis, wheels]
    return files.render(Design(layout, complete(layout.typical, sizes), speed), controller, boards)


def starter_rover(*arguments, **options):
    return files.described(starter(*arguments, **options))


def false_alarms(rig):
    """What a finished run of a sound rover should not have had."""
    named = {fault.component for faults in rig.all("faults") for fault in faults.active}
    entrapped = any(news.state == "entrapped" for news in rig.all("entrapment"))
    return sorted(named) + ["entrapped"] * entrapped
