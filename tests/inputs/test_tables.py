import io

import numpy as np
import pandas as pd
import pytest

import isc_core as isc
from isc_core.formats.content import decode
from samples import AREAS, SAMPLES


def workbook(text):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as book:
        pd.DataFrame([["Read me first"]]).to_excel(book, sheet_name="Notes", index=False, header=False)
        pd.read_csv(io.StringIO(text)).to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
    return buffer.getvalue()


def german(text):
    return text.replace(",", ";").replace(".", ",").replace("\n", "\r\n")


SAVED = {
    "semicolons and decimal commas": lambda text: german(text).encode("cp1252"),
    "quoted decimal commas": lambda text: "".join(
        '"' + line.replace(";", '","') + '"\n' for line in german(text).splitlines()
    ).encode(),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "title and empty rows": lambda text: (
        "Données du réseau;;\r\n;;\r\n" + german(text).replace("\n", "\n;;\r\n")
    ).encode("cp1252"),
    "Excel's sep line": lambda text: ("sep=;\r\n" + german(text)).encode(),
    "headers in capitals": lambda text: text.upper().replace("BUS,", " Bus No. ,").encode(),
    "xlsx": workbook,
}
READ = {
    "inertia": lambda grid, path: isc.load(grid, inertia=path).generators["inertia"].tolist(),
    "coordinates": lambda grid, path: isc.load(grid, coordinates=path).buses[["x", "y"]].to_numpy()[1:3].tolist(),
    "groups": lambda grid, path: isc.read_groups(path),
    "islands": lambda grid, path: isc.evaluate(grid, path).islands,
}
EXPECTED = {
    "inertia": [8, 0, 10, 2.5, 9.9, 0],
    "coordinates": [[3, 10], [2.5, 7]],
    "groups": [[1], [11, 14], [21]],
    "islands": AREAS,
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("kind", READ)
def test_a_table_reads_the_same_however_it_was_saved(valley, tmp_path, kind, form):
    path = tmp_path / ("table.xlsx" if form == "xlsx" else "table.csv")
    path.write_bytes(SAVED[form]((SAMPLES / f"valley_{kind}.csv").read_text()))
    assert READ[kind](valley, path) == EXPECTED[kind]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bus,H\n1,8\n77,3\n", "has no bus 77"),
        ("bus,H\n1,8\n11,heavy\n", "row 3: H is 'heavy'"),
        ("bus,H\n1,8,5\n", "row 2 has more cells"),
        ("bus,H\n1,1e308\n", "row 2: H is 1e"),
        ("bus,H\n# a comment\n1,8\n#REF!,3\n", "row 4: bus is '#REF!'"),
        ("bus,H\n1,8\n#N/A,3\n", "row 3: bus is '#N/A'"),
        ("bus,H\n1,-8\n", "row 2: H is -8"),
        ('bus,H\n1,"1,234"\n', "decimal mark or a thousands separator"),
        ("bus,mass\n1,8\n", "columns bus and H"),
    ],
)
def test_a_faulty_table_is_refused_with_its_place(valley, tmp_path, text, cause):
    (tmp_path / "h.csv").write_text(text)
    with pytest.raises(isc.InputError, match=f"h.csv: .*{cause}"):
        isc.load(valley, inertia=tmp_path / "h.csv")


def test_a_group_is_one_however_its_name_is_typed():
    assert isc.read_groups({1: "Süd Ost", 2: "su\u0308d  ost.", 3: "Nord"}) == [[1, 2], [3]]


def test_the_built_in_inertia_tables(case39):
    assert isc.load("case9", inertia="case9").generators["inertia"].tolist() == pytest.approx([23.64, 6.4, 3.01])
    assert case39.generators["inertia"].tolist() == pytest.approx(
        [42, 30.3, 35.8, 28.6, 26, 34.8, 26.4, 24.3, 34.5, 500]
    )


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["上海东变电站", "葛洲坝水电站"], "gbk"),
        (["新宿の変電所", "名古屋の発電所"], "cp932"),
        (["신안성 변전소", "부산 발전소"], "cp949"),
        (["台北的變電所", "高雄的發電廠"], "cp950"),
        (["Север", "Тула"], "cp1251"),
        (["Zürich", "Gießen"], "cp1252"),
    ],
)
def test_names_in_a_code_page_are_read_and_the_guess_is_named(tmp_path, names, encoding):
    (tmp_path / "groups.csv").write_bytes("bus,group\n{},1\n{},2\n".format(*names).encode(encoding))
    groups = isc.read_groups(tmp_path / "groups.csv")
    assert groups == [[name] for name in names]
    assert encoding in groups.notes[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_unicode_is_read_as_it_is_however_little_it_looks_like_prose(encoding):
    random = np.random.default_rng(0)
    pieces = [*"',;\n %#$é°–", "0.", "-1.5", "Süd", "Łódź", "東京", "Тула", "ГРЭС-2"]
    for _ in range(100):
        text = "".join(random.choice(random.choice(pieces, 5), random.integers(20, 400)))
        assert decode(text.encode(encoding)) == (text, [])


def test_saving_over_a_file_keeps_its_permissions(tmp_path):
    (path := tmp_path / "plan.json").write_text("old")
    for mode in (0o600, 0o664):
        path.chmod(mode)
        isc.files.write_whole(path, "new")
        assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", mode)


def test_a_name_that_is_not_found_comes_with_the_guess(tmp_path, valley):
    (tmp_path / "places.csv").write_bytes("bus,x,y\nPłock,1,2\n".encode("cp1250"))
    with pytest.raises(isc.InputError, match=r"has no bus P.ock\. The text is not Unicode and was read as"):
        isc.load(valley, coordinates=tmp_path / "places.csv")
