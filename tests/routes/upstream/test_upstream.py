from random import Random

import pytest
from against_plain import rate
from plain_pepa import PlainChain, Step, model_text

import pepaqn

NETWORK = """station cpu servers 2; station disk;
User = (think, 0.01).Cpu; Cpu = (cpu, 5).Disk; Disk = (disk, 9).User;
Calm = (alarm, 0.1 * #Disk).Alert + (think, infty).Calm; Alert = (clear, 1).Calm + (think, infty).Alert;
"""


@pytest.mark.parametrize(
    "question", ["mean(#Disk)", "variance(#Cpu + #Disk)", "probability(#Cpu > 9)", "throughput(think)"]
)
def test_a_network_that_drives_a_monitor_needs_no_chain(question):
    watched, alone = (pepaqn.parse(NETWORK + system) for system in ("User[900] <think> Calm", "User[900]"))
    assert watched.with_limits(states=1000).evaluate(question) == pytest.approx(alone.evaluate(question))


def test_a_monitor_that_can_hold_the_network_up_needs_the_chain():
    model = pepaqn.parse(NETWORK.replace(" + (think, infty).Alert", "") + "User[900] <think> Calm")
    with pytest.raises(pepaqn.LimitError):
        model.with_limits(states=1000).evaluate("mean(#Disk)")


@pytest.mark.parametrize("feedback", [False, True])
def test_random_networks_before_a_queue_agree_with_the_plain_chain(feedback):
    random = Random(feedback)
    for _ in range(4):
        processes = {
            "U": [Step("think", rate(random), "W"), Step("ping", 1, "U")],
            "W": [Step("serve", 1, "U", True)],
            "S": [Step("serve", rate(random), "S")],
        }
        for j in range(3):
            processes[f"Q{j}"] = [Step("serve", 1, f"Q{min(j + 1, 2)}", True)] if j < 2 or not feedback else []
            processes[f"Q{j}"] += [Step("out", rate(random), f"Q{j - 1}")] if j else []
        system = ("coop", ("coop", ("array", "U", 3, set()), "S", {"serve"}), "Q0", {"serve"})
        plain, model = PlainChain(processes, system), pepaqn.parse(model_text(processes, system))
        probability = plain.long_run()
        shown = {
            "mean(3 - #U)": plain.populations(probability)["W"],
            "mean(#U * #W)": plain.values("#U * #W") @ probability,
        }
        shown |= {f"throughput({action})": plain.throughputs(probability)[action] for action in ("serve", "ping")}
        if feedback:
            with pytest.raises(pepaqn.NotApplicableError):
                model.solve("upstream", show=list(shown))
        solution = model.solve("auto" if feedback else "upstream", show=list(shown))
        assert solution.queries == pytest.approx(shown)
        assert [part.method for part in solution.parts] == ["ctmc" if feedback else "product-form"]
