# Turns the output of `ssmfs COMMAND --help` into that command's manual page, so that the two
# cannot disagree. The variable `version` is the package's.

function roff(text) {
    gsub(/\\/, "\\e", text)
    gsub(/`/, "'", text)
    gsub(/-/, "\\-", text)
    return text ~ /^[.']/ ? "\\&" text : text
}

# A page's source lines must stay short even where the help's do not.
function put(text,    cut) {
    for (text = roff(text); length(text) > 78; text = substr(text, cut + 1)) {
        for (cut = 78; cut > 1 && substr(text, cut, 2) !~ /^ [^.']/; cut--)
            ;
        print substr(text, 1, cut - 1)
    }
    print text
}

NR == 1 {
    command = substr($2, 1, length($2) - 1)
    printf ".TH SSMFS-%s 1 2026-12-20 \"ssmfs %s\"\n.SH NAME\n", toupper(command), version
    put("ssmfs-" command " - " substr($0, length($1 $2) + 3))
    next
}
/^Usage: / {
    print ".SH SYNOPSIS\n.B ssmfs " command
    put(substr($0, length($1 $2 $3) + 4))
    print ".SH DESCRIPTION"
    fresh = 1
    next
}
/^[A-Z][a-z ]*:$/ {
    print ".SH " toupper(substr($0, 1, length($0) - 1))
    in_example = $0 == "Example:"
    next
}
/^$/ { gap = 1; next }
in_example { print ".nf\n" roff(substr($0, 3)) "\n.fi"; next }
/^  -/ {
    flag = substr($0, 3)
    cut = index(flag, "  ")
    print ".TP\n.B " roff(substr(flag, 1, cut - 1))
    $0 = substr(flag, cut)
}
/^ / { sub(/^ +/, ""); put($0); next }
{
    if (gap && !fresh)
        print ".PP"
    gap = fresh = 0
    put($0)
}
END { print ".SH SEE ALSO\n.BR ssmfs (1)" }
