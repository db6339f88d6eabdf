"""Random closed networks as PEPA text, in each spelling, with or without one flaw that breaks product form."""

import numpy as np

JOB_SPELLINGS = ("station", "formula", "passive", "array", "counted")
JOB_FLAWS = ("weights", "timeout", "routing", "blocking")
COUNTER_FLAWS = ("routing", "blocking", "receiver", "loss")


def _rate(rng):
    return round(float(rng.uniform(0.3, 3)), 2)


def _routes(rng, size):
    """For each state, targets with probabilities. A ring keeps every state recurrent."""
    routes = []
    for state in range(size):
        targets = [(state + 1) % size, *rng.integers(size, size=rng.integers(3))]
        routes.append(list(zip(targets, rng.dirichlet(3 * np.ones(len(targets))).tolist(), strict=True)))
    return routes


def job_network(rng, spelling, flaw=None):
    """`spelling` may be `mixed`. Every class starts its cycle by thinking, and then visits station 0."""
    stations, classes = rng.integers(1, 4), rng.integers(1, 3)
    kinds = [rng.choice(JOB_SPELLINGS) if spelling == "mixed" else spelling for _ in range(stations)]
    layouts = [
        [None, 0, *(rng.choice([None, *range(stations)]) for _ in range(rng.integers(3)))] for _ in range(classes)
    ]
    if flaw == "weights":
        layouts[0].append(0)
    jobs = [int(rng.integers(3, 5)), *rng.integers(1, 3, size=classes - 1).tolist()]
    at = [
        [f"J{c}_{s}" for c, layout in enumerate(layouts) for s, k in enumerate(layout) if k == q]
        for q in range(stations)
    ]
    loads = [" + ".join(f"#{name}" for name in names) for names in at]
    own, servers = [_rate(rng) for _ in kinds], rng.integers(1, 3, size=stations)
    lines, partners, shared = [], [], []

    def activity(c, s, target, chance):
        k, to = layouts[c][s], layouts[c][target]
        base = own[k] if k is not None and kinds[k] in ("passive", "array", "counted") else service[c][s]
        rate = f"{chance * base!r}"
        if (c, s) == (0, 1) and flaw == "weights":
            rate += " * (1 + #J0_1 / 2)" if kinds[0] in ("station", "formula") else " * 3"
        if k is not None and kinds[k] == "formula":
            rate += f" * min({loads[k]}, {servers[k]}) / ({loads[k]})"
        if k is not None and kinds[k] in ("passive", "counted"):
            rate += " * infty"
        action = f"think{c}" if k is None else f"serve{k}"
        # A counter sees each job come and go, so the action says where the job goes.
        if k is not None and kinds[k] == "counted":
            return f"({action}, {rate}).G{c}_{target}"
        return f"({action}, {rate}).{'G' if to is not None and kinds[to] == 'counted' else 'J'}{c}_{target}"

    service = [[_rate(rng) for _ in layout] for layout in layouts]
    for c, layout in enumerate(layouts):
        for s, ways in enumerate(_routes(rng, len(layout))):
            summands = [activity(c, s, target, chance) for target, chance in ways]
            if (c, s, flaw) == (0, 1, "timeout"):
                summands.append("(expire, 0.7).J0_0")
            if (c, s, flaw) == (0, 0, "routing"):
                summands.append(f"(think0, 1 / (1 + #J0_1)).{'G' if kinds[0] == 'counted' else 'J'}0_1")
            if (c, s, flaw) == (0, 0, "blocking"):
                summands = ["(admit, 2).J0_1" if kinds[0] != "counted" else "(admit, 2).G0_1"]
            lines.append(f"J{c}_{s} = {' + '.join(summands)};")
            gate = f"join{layout[s]}" if layout[s] is not None and kinds[layout[s]] == "counted" else "walk"
            lines.append(f"G{c}_{s} = ({gate}, 4).J{c}_{s};")
        lines.append(f"Start{c} = (boot, 1).J{c}_0;")
    for k, kind in enumerate(kinds):
        if not at[k]:
            continue
        if kind == "station":
            lines.append(f"station serve{k} {rng.choice(['', 'servers 2', 'speed [1.5, 2, 1.8]'])};")
        elif kind in ("passive", "array"):
            lines.append(f"S{k} = (serve{k}, {_rate(rng)}).S{k};")
            partners.append(f"S{k}[{servers[k]}]")
            shared.append(f"serve{k}")
        elif kind == "counted":
            up, down = (
                f"[j < {sum(jobs)}] (join{k}, infty).Q{k}(j + 1)",
                f"(serve{k}, {own[k]} * min(j, 2)).Q{k}(j - 1)",
            )
            lines.append(f"Q{k}(j) = {up} + [j > 0] {down};")
            partners.append(f"Q{k}(0)")
            shared += [f"serve{k}", f"join{k}"]
    if flaw == "blocking":
        lines.append("Open = (admit, infty).Shut; Shut = (reopen, 1.3).Open;")
        partners.append("Open")
        shared.append("admit")
    starts = [f"{rng.choice([f'Start{c}', f'J{c}_0'])}[{n}]" for c, n in enumerate(jobs)]
    equation = f"({' || '.join(starts)})" + (f" <{', '.join(shared)}> ({' || '.join(partners)})" if partners else "")
    return "\n".join([*lines, f"({equation}) / <serve0>" if rng.random() < 0.2 else equation])


def counter_network(rng, flaw=None):
    size, jobs = int(rng.integers(3, 5)), int(rng.integers(3, 6))
    summands = [[] for _ in range(size)]
    for source, ways in enumerate(_routes(rng, size)):
        speed = rng.choice(["1", "min(j, 2)", "j", "sqrt(j)"])
        ways = [(target, chance) for target, chance in ways if target != source]
        if source == 0 and flaw == "routing":
            ways.append((2, "1 / j"))
        for way, (target, chance) in enumerate(ways):
            action, odd = f"go{source}_{way}", (source, way) == (0, 0)
            room = jobs - 1 if odd and flaw in ("blocking", "loss") else jobs + target % 2
            intake = "0.2 / (1 + j)" if odd and flaw == "receiver" else "infty"
            summands[source].append(f"[j > 0] ({action}, {_rate(rng)} * {chance} * {speed}).C{source}(j - 1)")
            summands[target].append(f"[j < {room}] ({action}, {intake}).C{target}(j + 1)")
            if odd and flaw == "loss":
                summands[target].append(f"[j >= {room}] ({action}, infty).C{target}(j)")
        if rng.random() < 0.3:
            summands[source].append(f"[j != 1] (tick, 1 + j).C{source}(j)")
    start = rng.multinomial(jobs, np.ones(size) / size)
    moves = ", ".join(f"go{source}_{way}" for source in range(size) for way in range(4))
    equation = f"C0({start[0]})"
    for k in range(1, size):
        earlier, own = (" ".join(" ".join(row) for row in rows) for rows in (summands[:k], summands[k : k + 1]))
        common = [action for action in moves.split(", ") if action in earlier and action in own]
        equation = f"({equation}) <{', '.join(common)}> C{k}({start[k]})"
    return "\n".join([*(f"C{k}(j) = {' + '.join(row)};" for k, row in enumerate(summands)), equation])


def arbitrary_model(rng):
    """A small model with no design behind it, which is rarely a network."""
    actions, lines, parts = ["a", "b", "c", "d"], [], []
    sizes = rng.choice([1, 1, 2, 2, 3], size=rng.integers(2, 5))
    names = [f"P{p}_{s}" for p, size in enumerate(sizes) for s in range(size)]
    for p, size in enumerate(sizes):
        passive = {action: rng.random() < 0.3 for action in actions}
        for s in range(size):
            summands = []
            for _ in range(rng.choice([1, 1, 1, 2])):
                action, other = rng.choice([*actions, f"own{p}"]), rng.choice([f"P{p}_{s}", rng.choice(names)])
                formulas = [f"1 / #{other}", f"#{other}", f"min(#{other}, 2)", f"2 - #{other}", f"1 / (1 + #{other})"]
                rate = rng.choice(formulas) if rng.random() < 0.2 else rng.choice(["1", "1", "2"])
                rate = f"({rate}) * infty" if passive.get(action) else rate
                summands.append(
                    f"({action}, {rate}).P{p}_{(s + 1) % size if rng.random() < 0.8 else rng.integers(size)}"
                )
            lines.append(f"P{p}_{s} = {' + '.join(summands)};")
        parts.append(f"P{p}_0" + rng.choice(["", "[2]", "[3]", "[2][a]"], p=[0.4, 0.3, 0.25, 0.05]))
    while len(parts) > 1:
        left, right = (parts.pop(rng.integers(len(parts))) for _ in range(2))
        joined = f"({left} <{rng.choice(['*', ', '.join(a for a in actions if rng.random() < 0.3)])}> {right})"
        parts.append(joined + rng.choice(["", " / <a>", "[2]"], p=[0.85, 0.1, 0.05]))
    return "\n".join([*lines, parts[0]])
