"""Print a file's events as the lines that predict.cpp reads: print_events.py FILE [MODEL]"""

import sys

import cpt_tf

FIELDS = ("pt", "y", "phi", "mass", "kind", "charge")

model = cpt_tf.load_model(sys.argv[2] if sys.argv[2:] else "ttH")
events = cpt_tf.read_events(sys.argv[1], selection=model.selection)
further = model.optional_inputs  # an export takes them with --all-inputs; 0 means "not known"
if further:
    print("#", *further)
for number, objects in zip(events.event_number, events.objects.to_list(), strict=True):
    print(number, *(item.get(name, 0) for item in objects for name in (*FIELDS, *further)))
