import pytest

import pepaqn
from pepaqn.resources import shipped_folder


@pytest.fixture
def example():
    def load(name, **values):
        return (
            pepaqn.load(shipped_folder("examples") / f"{name}.pepa").with_parameters(values).with_limits(states=10**6)
        )

    return load


@pytest.fixture
def hostile():
    """Names and comments that are markup, escapes or formulas elsewhere."""
    return pepaqn.parse(
        """// </title><script>document.title = 'run'</script> & <img src=x onerror=alert(1)>
        "<script>" = ("<b>&amp;", 1)."</svg><i>" + ("=1+1", 2)."back\\";
        "</svg><i>" = ("'{{ 7 * 7 }}", 3)."<script>";
        "back\\" = ("\x07bell", 4)."<script>";
        Other = (go, 1).Été; Été = (go, 2).Other;
        measure "<u>" = #"<script>" + #Other;
        "<script>"[2] || Other""",
        name="<marquee>.pepa",
    )
