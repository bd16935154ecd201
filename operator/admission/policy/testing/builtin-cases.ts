// Calls of every built-in that the host provides, with edge cases and errors. What is right is what opa answers.
const quoted = (...texts: string[]) => texts.map((text) => JSON.stringify(text));
const words = (text: string) => quoted(...text.trim().split(/\s+/));
const lines = (text: string) => text.trim().split(/\s*\n\s*/);

/** Every combination of the operands. */
function calls(names: string, ...operands: string[][]) {
  const lists = operands.reduce<string[][]>(
    (all, choices) => all.flatMap((list) => choices.map((one) => [...list, one])),
    [[]],
  );
  return names.split(" ").flatMap((name) => lists.map((list) => ({ name, operands: list })));
}

/** One call for each line, which holds its operands. */
const each = (name: string, text: string) => lines(text).map((line) => ({ name, operands: line.split(" ; ") }));

const TEXTS = [...quoted("", "a", "aaa", "a,b,,c", "é😀é", "a b+c/~*?[x]{y}\\&=%\n"), "1"];
const VERSIONS = words("1.2.3 1.10.0 1.2.3-a 1.2.3-a.1 1.2.3-a.b 1.2.3-2 1.2.3-10 1.2.3-a-b 1.2.3+x 1.2");
const AMOUNTS = [
  ...words(`0 1 010 -1 +1 1.5 .5 5. . 1.2.3 -  K 1k 1K 1m 500m 1000m 1M 1mi 1Mi 1MI 1MiB 1mb 1b 1KB 1.1GB 0.1k 4.35MB 2.3Gi 0.7Ti 1P
    1e 1E 1Ei 16Ei 123456789012345678901234567890 1.23456789012345m -0.5m "1K" 1x 1Kx 1e3 1E-2K 1e+2Mi 1e 1e1234567 1-1 1_0`),
  ...quoted("", "1 K"),
  "1",
];
const PATTERNS = quoted(
  "",
  "a",
  "a*",
  "a|b",
  "^a",
  "$",
  "\\b",
  "(?i)A",
  "\\pL",
  ".",
  "[[:punct:]]+",
  "(?m)^",
  "a*?",
  "(",
  "(?=a)",
  "(a)\\1",
  "(a)|(b)",
  "(?<n>a)",
  "[(?P<n>]|\\(?P<n>",
  "\\B",
  "a\0b",
  "^\\pL{1,500}$",
);
const SUBJECTS = quoted("", "a", "baaac", "a,b\nA😀é");
const CIDRS = words(
  "10.0.0.0/8 10.1.2.3/24 10.1.2.3/32 0.0.0.0/0 ::/0 2001:db8::/32 2001:db8:1::/48 ::ffff:10.0.0.0/104 10.1.2.3 2001:db8::1 x",
);
const INSTANTS = [
  "0",
  "-1",
  "1709210096123456789",
  "1678604399999999999",
  "9223372036854775807",
  "-9223372036854775808",
];
const TIMES = [
  ...INSTANTS,
  ...INSTANTS.flatMap((ns) => words("America/New_York Asia/Kathmandu").map((zone) => `[${ns}, ${zone}]`)),
  ...[
    "9223372036854775808",
    "1.5",
    "1e18",
    "[]",
    "[0]",
    '[0, ""]',
    '[0, "Mars/Base"]',
    '[0, "europe/paris"]',
    "[0, 1]",
    '"0"',
  ],
];
const LAYOUTS = [
  ...words("ANSIC RubyDate RFC822Z RFC1123Z RFC3339 RFC3339Nano"),
  ...quoted(
    "",
    "Monday January _2 __2 002 06 1/2 3:4:5 03PM pm",
    "05.000 05,999999 .00001 _2006 Janet Month",
    "-07 -0700 -07:00:00 Z07 Z070000",
  ),
];
const VALUES = lines(`null
  1.50
  "<é\\u2028\\u0001\\"&>"
  []
  {}
  set()
  {"b": [1, {}], "a": {"z", "y"}, "é": 12345678901234567890}
  {2: 1, 10: 2, [1]: 3}`);
const COLLECTIONS = lines(`{}
  {"a": 1}
  {"a": 1.0, "b": {"c": [1, 2, 3], "d": {1, 2}}}
  {"b": {"c": [2, 3], "d": {2}}}
  {"b": {"c": [1, 3]}}
  {"b": {"c": {1}}}
  []
  [1, 2, 3]
  [2, 3]
  [1, 3]
  set()
  {1, 3}
  {1, 2, 3}
  "a"`);
const PATHS = [
  ...words("/a /a/b /l/0 /l/2 /l/3 /l/- /l/01 /l/-1 /x /x/y /m~1n~0 a //a / /s/k /s/z"),
  '""',
  '["l", 1]',
  "[]",
  "1",
];
const CRASHES_OPA = /"remove", "path": (""|\[\])/;
const DOCUMENT = '{"a": {"b": 1}, "l": [1, 2], "m/n~": 0, "s": {"k"}}';
const YAML = [
  ...words(
    "yes True ~ 010 0o10 0x1F 0b11 09 1_000 +1 -0 .5 1.50 1.0 1e3 1e21 1e-7 1:30 2001-01-01 .inf 18446744073709551615 123456789012345678901234567890 '1' [ *a",
  ),
  ...quoted(
    "",
    "# c",
    "a: 1\na: 2",
    "1: a\ntrue: b",
    "null: a",
    "a: &x {b: 1}\nc: {<<: *x, d: *x}",
    "a\n---\nb",
    "!!binary aGk=",
    "!foo a",
    "!!str 1",
  ),
  ...quoted(
    '!!int "3"',
    "!!int a",
    "a: |\n  x\n  y\nb: >-\n  x\n  y\nc:\n- \n- [1, {d: e}]",
    "a: b: c",
    "\ta: 1",
    'a: "\\u00e9\\n"',
    "&a [*a]",
    "? [a]\n: 1",
  ),
  "1",
];

export const BUILTIN_CASES = [
  ...calls("semver.compare", VERSIONS, VERSIONS),
  ...calls("semver.is_valid", [
    ...VERSIONS,
    ...words("v1.2.3 01.2.3 1.2.3-01 1.2.3- 1.2.3+ 1.2.3-a..b 1.2.3.4 9223372036854775808.0.0"),
    ...TEXTS,
  ]),
  ...calls("units.parse units.parse_bytes", AMOUNTS),
  ...calls("regex.is_valid", [...PATTERNS, ...words("(?P<n>a)(?P<n>b) (?P<é>a) a{1001} \\\\C \\Q\\C"), "1"]),
  ...calls("regex.match regex.split", PATTERNS, SUBJECTS),
  ...calls("regex.find_n regex.find_all_string_submatch_n", PATTERNS, SUBJECTS, ["-1", "2"]),
  ...calls("regex.find_n regex.find_all_string_submatch_n", words("a (?P<n>a)(?P<n>a)"), quoted("aa"), [
    "0",
    "-2",
    "1.5",
  ]),
  ...calls("regex.replace", SUBJECTS, PATTERNS, quoted("<$0>")),
  ...calls(
    "regex.replace",
    quoted("ab b"),
    quoted("(?P<x>a)?(b)"),
    words("$1 $2$1 $1y ${1}y $x ${x} $$1 $ ${ ${} $3 $01 $constructor \\1"),
  ),
  ...calls(
    "regex.template_match",
    words("a.{[0-9]{2}} a.{b|c} a{ a} {(}"),
    words("a.12 ax12 a.c"),
    quoted("{"),
    quoted("}", "", "é"),
  ),
  ...calls(
    "strings.any_prefix_match strings.any_suffix_match",
    ...[0, 1].map(() => ['""', '"aba"', '["x", "a"]', '{"ab"}', "[]", "[1]", "1"]),
  ),
  ...calls("strings.count indexof_n", TEXTS, quoted("", "aa", ",", "é")),
  ...calls("strings.split_n", TEXTS, quoted("", ","), ["0", "2", "-2", "9"]),
  ...calls(
    "glob.quote_meta hex.encode urlquery.encode base64url.encode_no_pad crypto.md5 crypto.sha1 crypto.sha256",
    TEXTS,
  ),
  ...calls(
    "crypto.hmac.md5 crypto.hmac.sha1 crypto.hmac.sha256 crypto.hmac.sha512 crypto.hmac.equal",
    TEXTS,
    quoted("", "a"),
  ),
  ...calls("hex.encode crypto.sha256 base64.encode urlquery.encode", [
    'hex.decode("ff00c328e282")',
    'base64.decode("gID/")',
    'urlquery.decode("%ff%c3%a9")',
  ]),
  ...calls("hex.decode", quoted("", "C3a9", "6", "zz", "00")),
  ...calls(
    "base64.decode base64.is_valid base64url.decode",
    quoted("", "YQ==", "YQ", "YQ=", "Y", "YR==", "Y\nQ==", "Y Q==", "YQ==YQ==", "Pz8/", "Pz8_", "!!!!", "===="),
  ),
  ...calls(
    "urlquery.decode urlquery.decode_object",
    quoted("", "a=1&a=2&b", "a+b=%C3%A9%2B", "%", "%zz", "a;b", "=&&=x", "a=b=c", "é"),
  ),
  ...calls("urlquery.encode_object", [
    "{}",
    '{"b": "x y", "a": ["2", "1"], "é": {"q", "p"}}',
    '{"a": []}',
    '{"a": 1}',
    '{"a": [1]}',
  ]),
  ...calls("json.marshal", VALUES),
  ...calls("json.is_valid json.unmarshal", [
    ...quoted("", "{} x", "[1,]", "01", "{1}", " [1.50, 12345678901234567890, null, {}]\n", '{"a": 1, "a": [2]}'),
    ...quoted(String.raw`"\ud83d\ude00 \ud83d \\ud83d \/"`, '"\n"'),
    "1",
  ]),
  ...calls("json.marshal_with_options", VALUES, [
    "{}",
    '{"pretty": true}',
    '{"indent": "  ", "prefix": ">"}',
    '{"pretty": false, "indent": " "}',
    '{"x": 1}',
    '{"pretty": 1}',
  ]),
  ...calls(
    "json.patch",
    [DOCUMENT],
    words("add remove replace test")
      .flatMap((op) => PATHS.map((path) => `[{"op": ${op}, "path": ${path}, "value": "z"}]`))
      .filter((patch) => !CRASHES_OPA.test(patch)),
  ),
  ...calls(
    "json.patch",
    [DOCUMENT],
    words("copy move").flatMap((op) => PATHS.map((path) => `[{"op": ${op}, "path": ${path}, "from": "/l/1"}]`)),
  ),
  ...calls(
    "json.patch",
    [DOCUMENT],
    [
      "[]",
      "[1]",
      '[{"op": "x", "path": ""}]',
      '[{"op": "add", "path": "/q"}]',
      '[{"op": "move", "from": "/a", "path": "/a/c"}]',
      '[{"op": "add", "path": "/q", "value": [1]}, {"op": "test", "path": "/q/0", "value": 1.0}]',
    ],
  ),
  ...calls("object.subset", COLLECTIONS, COLLECTIONS),
  ...calls("object.union_n", [
    "[]",
    "[1]",
    '[{"a": {"b": 1}}, {"a": {"c": 2}, "d": 1}]',
    '[{"a": {"b": 1}}, {"a": 1}, {"a": {"c": 2}}]',
  ]),
  ...calls("numbers.range_step", ["0", "-3", "7"], ["7", "-4"], ["1", "3", "0", "-1", "1.5"]),
  ...each("numbers.range_step", "9007199254740993 ; 9007199254740999 ; 3"),
  ...calls("yaml.unmarshal yaml.is_valid", YAML),
  ...calls("net.cidr_contains net.cidr_intersects", CIDRS, CIDRS),
  ...calls("net.cidr_is_valid", [
    ...CIDRS,
    ...words(
      "1.2.3.4/33 1.2.3.04/8 1.2.3/8 1.2.3.4/08 1.2.3.256/8 ::1/129 1::2::3/8 ::1%e/8 1:2:3:4:5:6:7:8/8 1:2:3:4:5:6:7::8/8 :1/8 ::1.2.3.4/8",
    ),
    "1",
  ]),
  ...calls(
    "net.cidr_expand",
    words("10.0.0.5/30 10.0.0.5/32 2001:db8::/126 1:0:0:1:0:0:0:0/127 0:1:0:1:1:1:1:1/128 ::/127 x"),
  ),
  ...calls(
    "net.cidr_contains_matches",
    ...[0, 1].map(() => [
      '"10.0.0.0/8"',
      '["10.1.0.0/16", ["::/0", 1]]',
      '{["10.1.2.0/24", "x"]}',
      '{"k": "10.1.2.3"}',
      "[[]]",
      "[1]",
    ]),
  ),
  ...each(
    "net.cidr_merge",
    `[]
    ["192.0.128.0/24", "192.0.129.0/24", "192.0.130.0/24", "192.0.129.7/32"]
    {"10.0.0.1/32", "10.0.0.2/31", "10.0.0.9/24", "2001:db8::/33", "2001:db8:8000::/33"}
    ["0.0.0.0/1", "128.0.0.0/1"]
    ["192.0.128.0", "192.0.129.0"]
    ["10.1.2.3", "172.16.0.1"]
    ["::1"]
    [1]`,
  ),
  ...calls("time.date time.clock time.weekday time.format", TIMES),
  ...calls(
    "time.format",
    LAYOUTS.flatMap((layout) =>
      words("UTC America/St_Johns").map((zone) => `[1707127445012300000, ${zone}, ${layout}]`),
    ),
  ),
  ...calls(
    "time.format",
    words("UnixDate RFC822 RFC850 RFC1123").map((layout) => `[0, "UTC", ${layout}]`),
  ),
  ...calls("time.diff", TIMES.slice(0, 12), ["0", "1706659200000000000", '[1709210096000000000, "Asia/Tokyo"]']),
  ...calls(
    "time.add_date",
    [...INSTANTS, '[1678519800000000000, "America/New_York"]'],
    ["0", "1", "-1950"],
    ["0", "-13"],
    ["1", "366"],
  ),
  ...calls(
    "time.parse_rfc3339_ns",
    words(`2024-02-29T12:34:56.123456789Z 2023-02-29T00:00:00Z 2024-01-01T00:00:00,5+05:45 2024-01-01T1:00:00Z 2024-01-01t00:00:00z
    2024-01-01T24:00:00Z 2024-01-01T00:00:60Z 2024-01-01T00:00:00 2024-01-01T00:00:00.1234567891Z 2024-01-01T00:00:00+25:00 2024-01-01T00:00:00.Z 2024-01-01
    2262-04-11T23:47:16.854775807Z 2262-04-11T23:47:16.854775808Z 1677-09-21T00:12:43.145224192Z 0001-01-01T00:00:00Z 1969-12-31T23:59:59.9-00:00`),
  ),
  ...each(
    "time.parse_ns",
    `"2006-01-02" ; "2024-02-29"
    "2006-01-02" ; "2024-2-29"
    "2006-01-02" ; "2024-02-29 "
    "2006-01-02" ; "2024-00-01"
    "2006-1-2 3:4:5pm" ; "2024-2-9   12:4:5.25am"
    "2006 03PM" ; "2024 01PM"
    "06 January" ; "69 mARCH"
    "06 Jan" ; "68 March"
    "2006 002" ; "2024 060"
    "2006 002" ; "2023 366"
    "2006 __2 01" ; "2023  60 02"
    "2006 05.000" ; "2024 01.25"
    "2006 05.000" ; "2024 01,250"
    "2006 -07" ; "2024 -03"
    "2006 Z07:00:00" ; "2024 +01:02:03"
    "2006 (x) " ; "2024 (x)"
    "15:04" ; "10:00"
    "ANSIC" ; "Mon Feb  5 10:04:05 2024"
    "RFC822" ; "05 Feb 24 10:04 CEST"
    "RFC822" ; "05 Feb 24 10:04 GMT+3"
    "RFC822" ; "05 Feb 24 10:04 ABCD"
    "RFC850" ; "Friday, 05-Feb-24 10:04:05 UTC"
    "RFC1123Z" ; "Mon, 05 Feb 2024 10:04:05 -0330"`,
  ),
  ...calls("replace", TEXTS, quoted("a", "aa", "😀"), quoted("", "$&")),
  ...calls("replace", quoted("", "abc"), quoted(""), quoted("", "-")),
  ...calls("strings.replace_n", ['{"a": "b", "b": "a"}', '{"aa": "1", "a": "2"}', '{"a": 1}', "{}"], TEXTS),
  ...calls("strings.replace_n", ['{"": "-", "a": "b"}'], quoted("", "aca")),
  ...calls(
    "glob.match",
    words(String.raw`*curl* a(b)/** a+|$^ *.b **.b a?b [a-c]* [!a]* [ab-]* [b-a] [] [a {a,b*}.b a} \* é*`),
    ["null", "[]", '["/"]', '["ab"]'],
    quoted("set -e\ncurl x", "a(b)/c/d", "a+|$^", "a.b", "a.a.b", "a", "a}", "*", "é😀"),
  ),
  ...calls("time.parse_duration_ns", [
    ...words(`0 -0 1 1h30m -1.5h +.5s 1.s . .s 1µs 1μs 1us 1ms 0.3333333333333333333333h 1.0000000001s 2562047h47m16.854775807s
    2562047h47m16.854775808s -2562047h47m16.854775808s 1x h 1h- 1d 1.1w2h 1y 300y`),
    '""',
  ]),
];
