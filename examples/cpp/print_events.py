"""Print a file's events as the lines that predict.cpp reads: print_events.py FILE"""

import sys

import cpt_tf

FIELDS = ("pt", "y", "phi", "mass", "kind", "charge")

events = cpt_tf.read_events(sys.argv[1])
for number, objects in zip(events.event_number, events.objects.to_list(), strict=True):
    print(number, *(item[name] for item in objects for name in FIELDS))
