"""`offers.read` gives one table however it was saved, or says what is unclear."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

from cmrup_book import offers

pytestmark = pytest.mark.filterwarnings("error")
CLEAN = "size,price,sold\n1,950,yes\n2,1200.5,no\n3,80.25,yes\n5,14,no\n"
TABLE = pd.DataFrame(
    {"size": [1, 2, 3, 5], "price": [950, 1200.5, 80.25, 14], "sold": [True, False] * 2}
)
HEAD, *LINES = CLEAN.splitlines(keepends=True)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "offers.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return offers.read(path, **options)

    return read


def column(*cells, separator=";"):
    rows = [f'{i}{separator}"{cell}"' for i, cell in enumerate(cells, 2)]
    return "\n".join([f"n{separator}x", *rows])


SAME = {
    "clean": CLEAN,
    **{repr(each): CLEAN.replace(",", each) for each in [";", "\t", "|", " ", ", ", " ; "]},
    **{repr(end): CLEAN.replace("\n", end) for end in ["\r\n", "\r", "\n\n", ",\n", "\n,,\n"]},
    **{
        code: CLEAN.encode(code)
        for code in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
    },
    **{
        repr(top): top + CLEAN
        for top in [
            "Offers, May\n\n",
            "Offers,,\n,,\n",
            "sep=,\n",
            "# exported by Ann's till; do not edit\n",
            "Shop,Leeds\nRows,4\n",
            "Report,of,all,offers\n",
            "Item,Offer,\n",
            "2024\n",
        ]
    },
    "two files joined": HEAD + LINES[0] + HEAD + "".join(LINES[1:]),
    "separators after records only": HEAD + "".join(LINES).replace("\n", ",\n"),
    "compressed": gzip.compress(CLEAN.encode()),
    "cells as formulas": HEAD + "".join('="' + n.replace(",", '",', 1) for n in LINES),
    "pandas": TABLE.to_csv(),
    "every cell quoted": TABLE.to_csv(index=False, quoting=1),
    "single quotes": TABLE.to_csv(index=False, quoting=1, quotechar="'").replace(
        "1200", "1,200"
    ),
    "single quotes on text": TABLE.to_csv(index=False, quoting=2, quotechar="'"),
    "psql": " size | price | sold\n------+-------+-----\n"
    + "".join(LINES).replace(",", " | ").replace("yes", "t").replace("no", "f")
    + "(4 rows)\n",
    "MySQL": "+--+--+--+\n|size|price|sold|\n+--+--+--+\n"
    + "".join(f"| {line.strip().replace(',', ' | ')} |\n" for line in LINES)
    + "+--+--+--+\n4 rows in set (0.00 sec)\n",
    "a space after quotes": TABLE.to_csv(index=False, quoting=1).replace('",', '" ,'),
    "every line quoted": "".join(f'"{line.strip()}"\n' for line in [HEAD, *LINES]),
    "mixed answers": "size,price,sold\n1,950,Y\n2,1200.5,n\n3,80.25,✔\ufe0f\n5,14,0",
    "German": "size;price;sold\n1;950,- €;Ja\n2;1.200,50 €;NEIN\n3;80,25 EUR;ja\n5;14;nein",
    "Swiss": "size;price;sold\n1;CHF 950.–;J\n2;CHF 1’200.50;N\n3;CHF 80.25;J\n5;CHF 14.–;N",
    "French": "size;price;sold\n1;950;VRAI\n2;1\u202f200,5;FAUX\n3;80,25;VRAI\n5;14;FAUX",
    "Brazilian": "size;price;sold\n1;R$ 950;sim\n2;R$ 1.200,5;não\n3;R$ 80,25;1\n5;R$ 14;0",
    "Danish": "size;price;sold\n1;kr. 950;ja\n2;kr. 1.200,5;nej\n3;80,25 kr.;ja\n5;14 kr;nej",
    "Japanese": "size,price,sold\n１,950円,はい\n2,1200.5円,いいえ\n3,80.25円,はい\n5,14円,いいえ",
}
WITH_A_WARNING = {
    "R": 'size price sold\n"1" 1 950 TRUE\n"2" 2 1200.5 F\n"4" 3 80.25 T\n"7" 5 14 FALSE',
    "R, commas": HEAD + "".join(f'"{i}",{line}' for i, line in enumerate(LINES)),
    "total": CLEAN + "Total,2244.75,\n",
    "subtotal": HEAD + LINES[0] + "Subtotal,950,\n" + "".join(LINES[1:]),
    "average": CLEAN + "Average,561.19,\n",
    "no-break space": CLEAN.replace("1200", "1\xa0200").encode("cp1252"),
    "bare sums": CLEAN + ",2244.75,\n",
    "footnote": CLEAN + "\nSource: the till\n",
    "units": HEAD + "cm,EUR,y/n\n" + "".join(LINES),
    "Markdown": "|size|price|sold|\n|---|---|---|\n"
    + "".join(f"|{line.strip().replace(',', '|')}|\n" for line in LINES),
    "pounds": CLEAN.replace("950", "£950").encode("cp1252"),
    "S and N": CLEAN.replace("yes", "S").replace("no", "N"),
}


@pytest.mark.parametrize("name", SAME)
def test_an_ordinary_file_gives_the_clean_table(name, read):
    pd.testing.assert_frame_equal(read(SAME[name]), TABLE)


@pytest.mark.parametrize("name", WITH_A_WARNING)
def test_a_guess_or_a_line_left_out_is_announced(name, read):
    with pytest.warns(UserWarning):
        pd.testing.assert_frame_equal(read(WITH_A_WARNING[name]), TABLE)


@pytest.mark.parametrize(
    ("encoding", "header", "row"),
    [
        ("cp1252", "Größe;Preis;verkauft", "Köln;950,00 €;ja"),
        ("cp1252", "região;preço;vendido", "Sul;950;sim"),
        ("cp1252", "Størrelse;Pris;Købt", "Århus;950 kr;ja"),
        ("cp1252", "quantità;prezzo;già venduto", "Forlì;950;sì"),
        ("cp1252", "età;prezzo;venduto", "Roma;950;true"),
        ("cp1252", "región;precio;vendido", "Coruña;950;sí"),
        ("cp1250", "wielkość;cena;sprzedaż", "Łódź;950 zł;tak"),
        ("cp1251", "город;цена;продано", "Москва;950 руб.;да"),
        ("koi8_r", "город;цена;продано", "Москва;950 руб.;да"),
        ("cp866", "город;цена;продано", "Москва;950 руб.;да"),
        ("iso8859_2", "wielkość;cena;sprzedaż", "Łódź;950 zł;tak"),
        ("mac_roman", "Größe;Preis;verkauft", "Köln;950;ja"),
        ("euc_jp", "地域;価格;購入", "東京;950円;はい"),
        ("cp932", "地域;価格;購入", "東京;950円;はい"),
        ("gbk", "地区;价格;成交", "北京;950元;是"),
    ],
)
def test_an_old_encoding_is_guessed_or_can_be_named(encoding, header, row, read):
    end = "\r" if encoding == "mac_roman" else "\n"
    content = end.join([header, row, row, ""]).encode(encoding)
    with pytest.warns(UserWarning, match="not UTF-8"):
        table = read(content)
    assert list(table) == header.split(";")
    assert table.iloc[0].tolist() == [row.split(";")[0], 950, True]
    assert read(content, encoding=encoding).equals(table)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (column("1.200", "1.200,5"), [1200, 1200.5]),
        (column("1.200", "0.125"), [1.2, 0.125]),
        (column("1,200", "1,234,567", "12,34,567"), [1200, 1234567, 1234567]),
        (column("$1,200", "$950"), [1200, 950]),
        (column("1,200", "950", separator=","), [1200, 950]),
        (column("1.659", "1.729", separator=","), [1.659, 1.729]),
        ("litres;x\n35,5;1,659 €\n40;1,729 €", [1.659, 1.729]),
        ("kg;x\n35,5;1.200\n40;950", [1200, 950]),
        (column("(5)", "5-", "−5", "-$5", "$-5", "($5)", "+5"), [-5] * 6 + [5]),
        (column("1.5e3", "1,5E+03", ".5"), [1500, 1500, 0.5]),
        (column("15%", "0", "2,5 %"), [15, 0, 2.5]),
        (column("5 kg", "7kg"), [5, 7]),
        (column("1 year", "2 years"), [1, 2]),
        (column("US$ 5", "6 usd", "$7", "$ -"), [5, 6, 7, 0]),
        (column("5 Euro", "6 €"), [5, 6]),
        (column("120:-", "95 kr"), [120, 95]),
        (column("1,200円", "2,400円"), [1200, 2400]),
        (column("₹20,000", "Rs. 5"), [20_000, 5]),
        (column("Rp 20.000", "Rp 95.000"), [20_000, 95_000]),
        (column("5", "", "n/a", "#DIV/0!", "-", "NULL", "k.A.", "unknown"), [5] + [np.nan] * 7),
        (column("1", "", "1"), [1, np.nan, 1]),
    ],
)
def test_numbers(content, expected, read):
    np.testing.assert_array_equal(read(content).x, expected)


@pytest.mark.parametrize(
    "cells",
    [
        ["007", "12345", "54321"],
        ["12345678901234567890", "12345678901234567891"],
        ["31.01.2024", "01.02.2024"],
        ["2024-01", "2024-02"],
        ["10:30", "11:00"],
        ["A1", "A2"],
        ["SKU 1", "SKU 2"],
        ["4G", "5G"],
        ["1st", "2nd"],
        ["18-25", "26-35"],
        ["NA", "EU", "None"],
        ["S", "S"],
        ["M", "F"],
        ["N", "S", "O"],
        ["yes", "no", "maybe"],
        ["#1", "#2"],
        ["O'Neil; Ann", "two\nlines", "=1+1"],
    ],
    ids=repr,
)
def test_text_stays_text(cells, read):
    assert read(column(*cells)).x.tolist() == cells


@pytest.mark.parametrize("cells", [["5 kg", "500 g"], ["1", "2", "3", "4+", "4+"]])
def test_a_column_that_is_nearly_numbers_says_why_it_is_text(cells, read):
    with pytest.warns(UserWarning, match="'x'.*stays text"):
        assert read(column(*cells)).x.tolist() == cells


def test_a_code_written_as_a_formula_keeps_its_zeros(read):
    table = read('n,code\n1,"=""007"""\n2,="010"')
    assert table["code"].tolist() == ["007", "010"]


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize(
    "names",
    [
        ['15" screen', "plain", "C:\\new"],
        ['TV 15"', 'TV 17"', "plain"],
        ["plain", "plain", 'TV 15"'],
        ["C:\\\\", 'TV 15"', "plain"],
        ['the "Pro", large', 'a " ; b', '"x"'],
    ],
    ids=repr,
)
def test_quotation_marks_may_be_escaped_with_a_backslash(names, separator, read):
    rows = [['"name"', '"price"']] + [['"' + n.replace('"', '\\"') + '"', "5"] for n in names]
    table = read("".join(separator.join(row) + "\n" for row in rows))
    assert table.to_dict("list") == {"name": names, "price": [5, 5, 5]}


def test_a_cell_may_end_in_a_backslash(read):
    assert read('folder,price\n"C:\\",5\n"D:\\",6\n').folder.tolist() == ["C:\\", "D:\\"]


def test_an_apostrophe_opens_no_quotation(read):
    table = read("name,price\n'tis,950\nO'Neil,12\nBoys',80\n")
    assert table.name.tolist() == ["'tis", "O'Neil", "Boys'"]


def test_a_blank_is_neither_yes_nor_no(read):
    assert read(column("yes", "", "no")).x.tolist() == [True, pd.NA, False]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (column("950", "1.200"), "'x', line 3: '1.200' is 1.2 .* 1200 .* decimal="),
        (column("1,659", "1,729"), "'x', line 2.*decimal="),
        (column("950", "1.200", separator=","), "'x'.*decimal="),
        (column("1.200 €", "2.400 €", separator=","), "'x'.*decimal="),
        ("lat;x\n52.52;950\n48.1;1.200", "'x'.*decimal="),
        (column("1,5", "2.5", "1.200"), "'x'.*decimal="),
        (column("$5", "€5"), "'x' mixes.*one currency"),
        (column("5", "6", "about 7"), "'x', line 4: 'about 7'.*Correct it"),
        (column("5", "6", "1.2k"), "'x', line 4"),
        ("price,size,price\n1,2,3", "two columns are headed 'price'. Rename"),
        ("size,price,sold\n1,950,00,1\n2,1200,50,0", "line 2 has 4 cells.*quote"),
        ("size,price,sold\n1,950,1\n2,1,200,\n3,5,\n4,6,1", "line 3 has 4 cells"),
        (CLEAN + "6,12", "line 6 has 2 cells"),
        (CLEAN + '"6,12,no\n7,13,no', "line 6: a quotation mark"),
        ("".join(LINES), "no header"),
        ("Offers\n" + "".join(LINES), "header"),
        (HEAD, "no rows"),
        (b"\xef\xbb\xbf\r\n", "is empty"),
        (b"PK\x03\x04junk", "does not open.*Save it again"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "does not open.*Save it again"),
        (
            gzip.compress(CLEAN.encode(), mtime=0)[:-8] + bytes(8),
            "does not open.*Save it again",
        ),
        (
            gzip.compress(CLEAN.encode(), mtime=0)[:10] + b"\xff" * 9,
            "does not open.*Save it again",
        ),
        (bytes(range(256)) * 9, "not text"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place_and_a_remedy(content, message, read):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_the_decimal_mark_can_be_named(read):
    assert read(column("950", "1.200"), decimal=",").x.tolist() == [950, 1200]
    assert read(column("950", "1.200"), decimal=".").x.tolist() == [950, 1.2]


def test_a_workbook(tmp_path):
    def cell(value):
        kind = "string" if isinstance(value, str) else "float"
        return f'<table:table-cell office:value-type="{kind}" ' + (
            f'office:value="{value}"/>'
            if kind == "float"
            else f'office:string-value="{value}"/>'
        )

    rows = [["Offers"], ["price", "sold"], [950, "ja"], [1.234, "nein"]]
    body = "".join(
        f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows
    )
    sheets = [
        f'<table:table table:name="{name}">{content}</table:table>'
        for name, content in [("Cover", ""), ("May", body)]
    ]
    with zipfile.ZipFile(tmp_path / "offers.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr("content.xml", "".join(sheets))
    with pytest.warns(UserWarning, match="read only 'May'"):
        table = offers.read(tmp_path / "offers.ods")
    assert table.to_dict("list") == {"price": [950, 1.234], "sold": [True, False]}
