#include "liballoc/base/conf.h"

#include "liballoc/base/machine.h"
#include "liballoc/base/message.h"
#include "liballoc/base/text.h"

#include <elf.h>
#include <unistd.h>

struct word {
    const char *start;
    size_t length;
};

/* A unit after a number, or a word that stands for one. */
struct spelling {
    const char *text;
    size_t value;
};

static char **early_environment;

void conf_use_environment(char **environment)
{
    early_environment = environment;
}

static const char *conf_text(void)
{
    for (char **entry = environ ? environ : early_environment; entry && *entry; entry++) {
        const char *text = text_after(*entry, "LIBALLOC_CONF=");
        if (text)
            return machine_fact(AT_SECURE) ? "" : text;
    }
    return "";
}

static struct word trimmed(const char *start, const char *end)
{
    while (start < end && *start == ' ')
        start++;
    while (start < end && end[-1] == ' ')
        end--;
    return (struct word){start, distance(start, end)};
}

/* Ignores case, without the locale, which may not be set up yet. `text` is in lower case. */
static bool word_is(struct word word, const char *text)
{
    for (size_t i = 0; i < word.length; i++) {
        char letter = word.start[i];
        if ((letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter) != text[i])
            return false;
    }
    return text[word.length] == '\0';
}

static bool look_up(struct word word, const struct spelling *spellings, size_t *value)
{
    for (; spellings->text; spellings++) {
        if (word_is(word, spellings->text)) {
            *value = spellings->value;
            return true;
        }
    }
    return false;
}

static bool parse_number(struct word word, const struct conf_key *key, const struct spelling *units,
                         size_t *value)
{
    size_t number = 0;
    size_t digits = 0;
    for (; digits < word.length && word.start[digits] >= '0' && word.start[digits] <= '9';
         digits++) {
        if (__builtin_mul_overflow(number, 10, &number) ||
            __builtin_add_overflow(number, word.start[digits] - '0', &number))
            return false;
    }
    size_t scale;
    return digits &&
           look_up(trimmed(word.start + digits, word.start + word.length), units, &scale) &&
           !__builtin_mul_overflow(number, scale, value) && *value >= key->least &&
           *value <= key->most;
}

static bool parse_value(struct word word, const struct conf_key *key, size_t *value)
{
    static const struct spelling switches[] = {{"on", 1},  {"off", 0},  {"1", 1},
                                               {"0", 0},   {"true", 1}, {"false", 0},
                                               {"yes", 1}, {"no", 0},   {0}};
    static const struct spelling no_unit[] = {{"", 1}, {0}};
    static const struct spelling byte_units[] = {
        {"", 1}, {"k", KIB}, {"m", MIB}, {"g", GIB}, {"kib", KIB}, {"mib", MIB}, {"gib", GIB}, {0}};
    static const struct spelling time_units[] = {{"", 1}, {"ms", 1}, {"s", 1000}, {0}};
    static const struct spelling never[] = {{"never", CONF_NEVER}, {"-1", CONF_NEVER}, {0}};

    switch (key->type) {
    case CONF_SWITCH:
        return look_up(word, switches, value);
    case CONF_COUNT:
        return parse_number(word, key, no_unit, value);
    case CONF_BYTES:
        return parse_number(word, key, byte_units, value);
    case CONF_MILLISECONDS:
        return look_up(word, never, value) || parse_number(word, key, time_units, value);
    case CONF_CHOICE:
        for (*value = 0; key->choices[*value]; ++*value) {
            if (word_is(word, key->choices[*value]))
                return true;
        }
    }
    return false;
}

static void warn_of_value(struct word word, const struct conf_key *key)
{
    int length = (int)word.length;
    if (key->type == CONF_SWITCH)
        report("LIBALLOC_CONF: ignoring %s=%.*s: expected on or off", key->name, length,
               word.start);
    else if (key->type == CONF_CHOICE)
        report("LIBALLOC_CONF: ignoring %s=%.*s: no such choice", key->name, length, word.start);
    else
        report("LIBALLOC_CONF: ignoring %s=%.*s: expected %zu to %zu", key->name, length,
               word.start, key->least, key->most);
}

static void apply(struct word name, struct word text, const struct conf_key *const *tables)
{
    for (; *tables; tables++) {
        for (const struct conf_key *key = *tables; key->name; key++) {
            if (!word_is(name, key->name))
                continue;
            size_t value;
            if (parse_value(text, key, &value))
                *key->value = value;
            else
                warn_of_value(text, key);
            return;
        }
    }
    report("LIBALLOC_CONF: ignoring unknown key '%.*s'", (int)name.length, name.start);
}

void conf_read(const struct conf_key *const *tables)
{
    for (const char *entry = conf_text(); *entry;) {
        const char *end = text_until(entry, ',', ',');
        const char *equals = text_until(entry, '=', ',');
        if (equals < end)
            apply(trimmed(entry, equals), trimmed(equals + 1, end), tables);
        else if (trimmed(entry, end).length)
            apply(trimmed(entry, end), trimmed(end, end), tables);
        entry = *end ? end + 1 : end;
    }
}
