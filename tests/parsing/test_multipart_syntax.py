"""The spellings of a multipart form that RFC 2046, 7578 and 9110 allow, or that clients send."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.asking import MULTIPART, Trickle, app_of, file_part, multipart, send

from rakuda import Request, Upload


def fields(request: Request) -> list:
    return [
        [name, each if isinstance(each, str) else [each.filename, each.read().decode()]]
        for name, each in request.POST.items()
    ]


APP = app_of(fields)


@pytest.mark.parametrize(
    ("disposition", "want"),
    [
        ('form-data;\tname="a"', ["a", "x"]),
        ('Form-Data ; NAME = "a"', ["a", "x"]),
        ("form-data; name=a[b]", ["a[b]", "x"]),
        ("form-data; name*=utf-8''%C3%A9", ["é", "x"]),
        ('form-data;\r\n name=a;\r\n\tfilename="b"', ["a", ["b", "x"]]),
        ("form-data; name=a; filename=my café.txt", ["a", ["my café.txt", "x"]]),
        ("form-data; name=a; filename=b; filename*=\"utf-8''%C3%A9\"", ["a", ["é", "x"]]),
        (
            "form-data; name=a; filename=\"b; filename*=utf-8''c\"",
            ["a", ["b; filename_=utf-8''c", "x"]],
        ),
        ("form-data; name=\"a; filename*=utf-8''c\"", ["a; filename*=utf-8''c", "x"]),
    ],
)
def test_disposition(disposition, want):
    body = multipart((f"Content-Disposition: {disposition}", b"x"))
    assert send(APP, body=body, type=MULTIPART).json == [want]


@pytest.mark.parametrize(
    "parameters", [";\tboundary=BOUNDARY", ' ; a="b; boundary=c" ;; Boundary="BOUNDARY"']
)
def test_content_type(parameters):
    body = multipart(file_part("a", "b", b"x"))
    assert send(APP, body=body, type="multipart/form-data" + parameters).json == [["a", ["b", "x"]]]


contents = st.lists(st.sampled_from(["\r\n", "\r\n\r\n", " ", "\t", "--", "BOUNDAR", "x"])).map(
    "".join
)
blanks = st.text(" \t", max_size=3)


@given(
    parts=st.lists(
        st.tuples(blanks, st.sampled_from([" ", "\r\n ", "\r\n\t"]), contents),
        min_size=1,
        max_size=4,
    ),
    preamble=st.sampled_from(["", "\r\n", "A preamble.\r\n"]),
    epilogue=st.sampled_from(["", " \r\n", "\r\n\r\nAn epilogue."]),
    step=st.integers(1, 200),
)
def test_padding_and_folds_change_no_content_however_it_arrives(parts, preamble, epilogue, step):
    text = "".join(
        f"--BOUNDARY{padding}\r\nContent-Disposition:{gap}form-data;{gap}name=a\r\n\r\n{content}\r\n"
        for padding, gap, content in parts
    )
    body = f"{preamble}{text}--BOUNDARY--{epilogue}".encode()
    chunked = {
        "CONTENT_LENGTH": "",
        "wsgi.input_terminated": True,
        "wsgi.input": Trickle(body, step),
    }
    got = send(APP, body=body, type=MULTIPART, environ=chunked).json
    want = [["a", content] for _, _, content in parts]
    assert got == want


@pytest.mark.parametrize(
    ("header", "want"),
    [
        ("text/csv;\tcharset=windows-1252", "windows-1252"),
        ('text/csv; charset="x"', "x"),
        ("text/csv", None),
    ],
)
def test_upload_has_the_charset_that_the_client_gave(header, want):
    def view(a: Upload) -> list:
        return [a.content_type, a.charset]

    got = send(app_of(view), body=multipart(file_part("a", "b", b"x", header)), type=MULTIPART)
    assert got.json == ["text/csv", want]
