from validation.gallery import CASES

print("| Model | Right | Identity | Fault | Wrong | Caught by |\n|---|---|---|---|---|---|")
for name, build in CASES.items():
    right, wrong = (case := build()).check(seed=0)
    caught = "identity" if wrong.identity.verdict == "fail" else "draws"
    cells = (name, right.verdict, right.identity.verdict, case.fault, wrong.verdict)
    print(f"| {' | '.join(cells)} | {caught if wrong.verdict == 'fail' else '–'} |", flush=True)
