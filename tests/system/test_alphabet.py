import random

from pepaqn.system.symmetry.alphabet import Alphabet, union


def test_alphabets_agree_with_plain_sets_however_they_are_joined():
    chooser = random.Random(1)

    def some():
        return frozenset(map(str, chooser.sample(range(60), chooser.randint(0, 5))))

    pairs = [(Alphabet(actions), actions) for actions in (some() for _ in range(40))]
    for _ in range(200):
        chosen = chooser.choices(pairs, k=chooser.randint(0, 3))
        pairs.append((union([each for each, _ in chosen]), frozenset().union(*(plain for _, plain in chosen))))
    for alphabet, plain in pairs:
        asked = some()
        assert set(alphabet) == plain and alphabet.among(asked) == plain & asked


def test_a_chain_stores_each_action_once():
    chain = [Alphabet(["first"])]
    for link in range(100):
        chain.append(union([chain[-1], Alphabet([f"a{link}"])]))
    assert all(alphabet.order is chain[0].order for alphabet in chain)
