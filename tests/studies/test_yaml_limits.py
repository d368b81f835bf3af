"""A small file cannot take unbounded time, memory or stack."""

import pytest

from truecover import InputError
from truecover_studies import Study
from truecover_studies.files import validation
from truecover_studies.files.yamlfile import MAX_DEPTH, read_yaml

START = "methods: tv\ngrid:\n  n1: 3\n"


def chain(links, link):
    return "a0: &a0 1\n" + "".join(f"a{i + 1}: &a{i + 1} {link.format(f'*a{i}')}\n" for i in range(links))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        pytest.param(chain(900, "[{}]"), "line 21: nested more than 20 deep", id="lists"),
        pytest.param(chain(900, "{{deep: [{}], shallow: 1}}"), "line 11: nested more than 20 deep", id="mappings"),
        pytest.param(f"a: &a {'x' * 10**6}\nb: [{'*a, ' * 10**5}]", "line 2: .* characters", id="long value"),
        pytest.param(f"a: &a\n  ? {'x' * 10**6}\n  : 1\nb: [{'*a, ' * 10**5}]", "line 4: .* characters", id="long key"),
        pytest.param(f"{START}trials: {'1' * 10**6}x", "is not a number", id="long number"),
        pytest.param(f"{START}measures: {'x' * 10**6}", "there is no measure", id="long name"),
    ],
)
def test_a_file_past_a_limit_is_refused_briefly(tmp_path, text, words):
    (tmp_path / "study.yaml").write_text(text)
    with pytest.raises(InputError, match=words) as caught:
        Study.load(tmp_path / "study.yaml")
    assert len(str(caught.value)) < 3000


def test_aliases_may_reach_the_same_depth_as_brackets(tmp_path):
    (tmp_path / "a.yaml").write_text(chain(MAX_DEPTH - 1, "[{}]") + "b: " + "[" * 19 + "1" + "]" * 19)
    data = read_yaml(tmp_path / "a.yaml").data
    assert data["a19"] == data["b"]


@pytest.mark.slow
@pytest.mark.parametrize("line", ["  n{}: 3\n", "trial{}: 3\n"])
def test_the_search_for_problems_ends_when_it_has_plenty(tmp_path, monkeypatch, line):
    sought = []
    monkeypatch.setattr(
        "truecover_studies.support.errors.get_close_matches", lambda name, *_, **__: sought.append(name)
    )
    (tmp_path / "study.yaml").write_text(START + "".join(line.format(i) for i in range(2, 5000)))
    with pytest.raises(InputError, match=r"at least \d+ problems\n.*unknown"):
        Study.load(tmp_path / "study.yaml")
    assert len(sought) < 2 * validation._MOST_SOUGHT
