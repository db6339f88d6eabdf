"""Coverage-guided fuzzing of the parser and the compiler.

    pip install atheris
    python tests/fuzz/fuzz_front_end.py FOLDER [-max_total_time=600]

FOLDER keeps the inputs found, and any that crashes or hangs. Other options are libFuzzer's.
"""

import random
import re
import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["pepaqn"], exclude=["pepaqn.language.grammar"]):
    from front_end_oracle import SEEDS, WORDS, exercise

    from pepaqn.files import decode
    from pepaqn.language import statement

# Otherwise the search for repairs to syntax errors takes nearly all the time.
statement._EFFORT = 2_500


def mutate(data, most_bytes, seed):
    """Change whole words most of the time, since changed bytes seldom get past the parser."""
    chooser = random.Random(seed)
    if chooser.random() < 0.2:
        return atheris.Mutate(data, most_bytes)
    words = re.findall(r"\w+|\s+|.", decode(data)) or [""]
    start = chooser.randrange(len(words))
    donor = chooser.choice([words, re.findall(r"\w+|\s+|.", chooser.choice(SEEDS))])
    first = chooser.randrange(len(donor))
    word = chooser.choice(WORDS)
    inserted = chooser.choice(
        [[], [word], [chooser.choice("+-*/^<"), word], donor[first : first + chooser.randint(1, 14)]]
    )
    words[start : start + chooser.choice([0, 0, 1, 1, 3])] = inserted
    return "".join(words).encode()[:most_bytes]


def main():
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate([*SEEDS, SEEDS[0] + "@1 + r", SEEDS[1] + "@throughput(a) / n"]):
        (folder / f"seed-{number}").write_text(seed, encoding="utf-8")
    options = ["-max_len=700", "-timeout=20", "-max_total_time=600", f"-artifact_prefix={folder}/"]
    atheris.Setup([sys.argv[0], *options, *sys.argv[1:]], lambda data: exercise(decode(data)), custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
