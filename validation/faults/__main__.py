from itertools import chain

from validation.faults.study import table, table_of_validate

for line in chain(table(), [""], table_of_validate()):
    print(line, flush=True)
