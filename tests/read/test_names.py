import pytest

from fastdate import InputError
from fastdate._options import Options
from fastdate._read.names import find_tips, match_names, nearest
from fastdate._read.trees.read import read_one_tree
from fastdate._run.checkpoint.archive import from_bytes, to_bytes
from fastdate._run.request import make_request


@pytest.mark.parametrize(
    ("name", "tip", "rule"),
    [
        ("Homo sapiens", "Homo_sapiens", "spaces for underscores"),
        ("Homo_sapiens", "Homo sapiens", "spaces for underscores"),
        ("A/x(H1N1)|2020", "A/x_H1N1_|2020", "IQ-TREE"),
        ("A/x(H1N1)|2020", "A_x_H1N1__2020", "IQ-TREE"),
        ("Côte/1", "C__te/1", "IQ-TREE"),
        ("MN908947", "MN908947.3", "version"),
        ("NC_045512.2", "NC_045512", "version"),
        ("MN908947|Wuhan", "MN908947.3|Wuhan", "version"),
        ("MN908947", "MN908947.3|2019-12-26", "accession that begins"),
        ("Hu-1 complete genome", "Hu-1", "description"),
        ("Co\u0302te", "Côte", "accents"),
    ],
)
def test_loose_matches_are_reported(remarks, said, name, tip, rule):
    assert match_names([name, "other", name], ["x", tip], "file", remarks) == [1, -1, 1]
    assert rule in said()


@pytest.mark.parametrize(
    ("names", "tips", "expected"),
    [
        (["A b", "A_b"], ["A_b"], [-1, 0]),
        (["A+", "A*"], ["A_"], [-1, -1]),
        (["A+"], ["A*"], [-1]),
        (["北京"], ["上海"], [-1]),
        (["a"], ["A"], [-1]),
        (["MN908947.2"], ["MN908947.3"], [-1]),
        (["MN908947.1"], ["MN908947.12|x"], [-1]),
        (["MN908947"], ["MN908947.1", "MN908947.2"], [-1]),
        (["MN908947.1", "MN908947.2"], ["MN908947"], [-1, -1]),
        (["s_2019"], ["s_2019.5"], [-1]),
        (["Homo sapiens"], ["Homo erectus"], [-1]),
    ],
)
def test_matches_are_one_to_one_and_between_the_same_samples(remarks, names, tips, expected):
    assert match_names(names, tips, "file", remarks) == expected


def test_the_nearest_of_many():
    names = [f"England/LOND-{number:05X}/2020" for number in range(5000)]
    assert nearest("england/LOND-00AB3/2020", names, 1) == ["England/LOND-00AB3/2020"]


def test_find_tips(parse, file, remarks):
    tree = parse("('a,b':1,human:1,chimp:1);")
    assert find_tips("chimp, 'a,b',chimp", tree, "--outgroup", remarks) == (2, 0)
    assert find_tips("a,b", tree, "--outgroup", remarks) == (0,)
    assert find_tips(["human"], tree, "--outgroup", remarks) == (1,)
    assert find_tips(str(file("2\r\nhuman\r\nchimp\r\n")), tree, "--outgroup", remarks) == (1, 2)
    with pytest.raises(InputError, match="--outgroup.*'humna'.*nearest: 'human'"):
        find_tips("humna", tree, "--outgroup", remarks)


def test_a_request_holds_the_file_of_its_outgroup(tmp_path, remarks):
    (tmp_path / "tree").write_text("((a:1,b:1):1,c:1,d:1);")
    (path := tmp_path / "outgroup").write_text("2\nb\na\n")
    request = from_bytes(to_bytes(make_request([], Options(outgroup=str(path)))))
    path.unlink()
    tree = read_one_tree(tmp_path / "tree", remarks)
    assert find_tips(request.options.outgroup, tree, "--outgroup", remarks) == (1, 0)
    assert request.options.as_settings()["outgroup"] == str(path)
