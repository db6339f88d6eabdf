"""Print the value of a property of a PRISM model, by Storm at the fastest general setting that we know.

    python benchmarks/storm.py MODEL PROPERTY [CONSTANTS]

That is its sparse engine without sound methods, and BiCGSTAB from gmm++ with an ILU preconditioner, to 1e-9.
stormpy's own default is sound methods, which are several times slower. CONSTANTS is as in `t=5,c=3`.
"""

import sys

import stormpy
from stormpy import developer

SETTING = "--eqsolver gmm++ --gmm++:method bicgstab --precision 1e-9"


def value(path: str, query: str, constants: str = "") -> float:
    developer.set_log_level(developer.LogLevel.ERR)
    developer.set_from_exploded_string(SETTING.split())
    tuned = developer.EnvironmentBuilder.build_environment()  # a plain Environment() ignores the setting
    program = stormpy.parse_prism_program(path, prism_compatibility=True)
    properties = stormpy.parse_properties(query, program)
    if constants:
        program, properties = stormpy.instantiate_constants(program, constants, properties)
    chain = stormpy.build_model(program, properties)
    result = stormpy.model_checking(chain, properties[0], only_initial_states=True, environment=tuned)
    return float(result.get_value(chain.initial_states[0]))


if __name__ == "__main__":
    print(repr(value(*sys.argv[1:])))
