from validation.faults.study import table

for line in table():
    print(line)
