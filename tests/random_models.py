"""Seeded random models in the form that `plain_pepa` takes."""

from plain_pepa import Step

ACTIONS = ("a", "b", "c", "d")


def _rate(random):
    return random.choice([0.5, 1.0, 1.0, 2.0, 3.0, round(random.uniform(0.2, 4), 2)])


def _subset(random, chance, items=ACTIONS):
    return frozenset(item for item in items if random.random() < chance)


def tangled_model(random):
    """Anything goes: self-loops, passive weights, counts in rates, hiding and arrays of composites."""
    families = {letter: [f"{letter}{k}" for k in range(random.choice([1, 2, 2, 3, 3, 9]))] for letter in "PQRS"}
    every_state = [name for names in families.values() for name in names]
    counting, looping = random.choice([0, 0, 0.15]), random.choice([0.2, 0.6])
    processes = {}
    for letter, names in families.items():
        passive = _subset(random, 0.3) if letter in "PQ" else frozenset()
        constant = [Step(a, _rate(random), "", a in passive) for a in sorted(_subset(random, 0.25))]
        for place, name in enumerate(names):
            steps = [step._replace(target=random.choice([name, name, *names])) for step in constant]
            for action in random.choices(ACTIONS, k=random.choice([0, 1, 1, 2])):
                rate = _rate(random)
                if random.random() < counting:
                    first, second = random.choices(every_state, k=2)
                    rate = random.choice([f"{rate} * #{first}", f"{rate} / (1 + #{first} + #{second})"])
                steps.append(
                    Step(action, rate, name if random.random() < looping else random.choice(names), action in passive)
                )
            if random.random() < 0.85:
                steps.append(Step(f"own{letter}", _rate(random), names[(place + 1) % len(names)]))
            processes[name] = steps

    def tree(leaves, letters):
        if leaves == 1:
            node = random.choice(families[random.choice(letters)][:2])
        else:
            left = random.randint(1, leaves - 1)
            node = ("coop", tree(left, letters), tree(leaves - left, letters), _subset(random, random.choice([0, 0.4])))
        if random.random() < 0.2:
            node = ("array", node, random.choice([2, 2, 3]), _subset(random, random.choice([0, 0.4])))
        hidden = _subset(random, 0.3)
        return ("hide", node, hidden) if hidden and random.random() < 0.12 else node

    system = ("coop", tree(random.randint(1, 3), "PQR"), tree(random.randint(1, 2), "RS"), _subset(random, 0.75))
    picks = random.choices(every_state, k=5)
    measures = {
        "total": " + ".join(f"{random.randint(-2, 3)} * #{name}" for name in every_state),
        "odd": f"#{picks[0]} * #{picks[1]} + min(#{picks[2]} + #{picks[3]}, 1) / 2 + #{picks[4]}",
    }
    return processes, system, measures


def with_immediates(processes, random):
    """Some of the active steps that change the state become immediate."""
    chance = random.choice([0.15, 0.3])

    def changed(name, step):
        return step._replace(immediate=not step.passive and step.target != name and random.random() < chance)

    return {name: [changed(name, step) for step in steps] for name, steps in processes.items()}


def environment_model(random, coupled):
    """Queues under one environment. With `coupled`, the first queue's being full changes the environment's pace.

    Returns the processes, the system, and the measure of the total number of jobs.
    """
    queues, phases, capacity = random.randint(2, 3), random.randint(2, 3), random.randint(2, 3)
    alike, flush = random.random() < 0.5, random.random() < 0.4
    processes = {}
    for phase in range(phases):
        steps = [Step("flush" if flush and not phase else "shift", _rate(random), f"E{(phase + 1) % phases}")]
        arrival = round(0.4 + phase + random.random(), 2)
        steps += [Step(f"in{k}", arrival * (1 if alike else k + 1), f"E{phase}") for k in range(queues)]
        processes[f"E{phase}"] = steps
    if coupled:
        processes["E1"][0] = processes["E1"][0]._replace(rate=f"0.5 + 3 * #Q0_{capacity}")
    service = _rate(random)
    for k in range(queues):
        for j in range(capacity + 1):
            steps = [Step(f"in{k}", 1, f"Q{k}_{j + 1}", True)] if j < capacity else []
            steps += [Step(f"out{k}", service if alike else _rate(random), f"Q{k}_{j - 1}")] if j else []
            processes[f"Q{k}_{j}"] = steps + [Step("flush", 1, f"Q{k}_0", True)] * flush
    system = "Q0_0"
    for k in range(1, queues):
        system = ("coop", system, f"Q{k}_0", {"flush"} if flush else set())
    shared = {f"in{k}" for k in range(queues)} | ({"flush"} if flush else set())
    jobs = " + ".join(f"{j} * #Q{k}_{j}" for k in range(queues) for j in range(1, capacity + 1))
    return processes, ("coop", system, "E0", shared), jobs
