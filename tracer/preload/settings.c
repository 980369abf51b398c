#include "tracer/preload/settings.h"

#include "libtrace/spool/clock.h"
#include "tracer/environment.h"
#include "tracer/filter_count.h"
#include "tracer/preload/system.h"

#include <fcntl.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

struct settings settings;

/* The kernel's argc, argv and environment. The first call can come before libc has set `environ`.
 */
extern void *__libc_stack_end;

static char **first_arguments(void)
{
    return (char **)__libc_stack_end + 1;
}

static char **find_entry(const char *name)
{
    char **entry = environ ? environ : first_arguments() + *(long *)__libc_stack_end + 1;
    size_t length = strlen(name);
    for (; *entry; entry++) {
        if (strncmp(*entry, name, length) == 0 && (*entry)[length] == '=')
            return entry;
    }
    return NULL;
}

/* NULL if it is unset or empty. */
static const char *variable(const char *name)
{
    char **entry = find_entry(name);
    const char *value = entry ? *entry + strlen(name) + 1 : "";
    return *value ? value : NULL;
}

/* The units of support/units.c, whose code needs libm and follows the program's locale. */
struct unit {
    const char *names; /* each between spaces */
    uint64_t scale;
};

static const struct unit no_units[] = {{"  ", 1}, {0}};
static const struct unit byte_units[] = {
    {"  b ", 1},
    {" k kb kib ", UINT64_C(1) << 10},
    {" m mb mib ", UINT64_C(1) << 20},
    {" g gb gib ", UINT64_C(1) << 30},
    {" t tb tib ", UINT64_C(1) << 40},
    {0},
};
static const struct unit time_units[] = {
    {" ns ", 1},
    {" us ", 1000},
    {" ms ", 1000000},
    {"  s ", 1000000000},
    {" m min ", UINT64_C(60000000000)},
    {" h ", UINT64_C(3600000000000)},
    {0},
};

/* 0 if there is no such unit. */
static uint64_t scale_of(const char *suffix, const struct unit *units)
{
    char key[8] = " ";
    size_t length = 1;
    for (suffix += *suffix == ' '; *suffix; suffix++) {
        if (length == sizeof key - 2 || *suffix < 'A')
            return 0;
        key[length++] = (char)(*suffix | ('a' - 'A'));
    }
    key[length] = ' ';
    while (units->names && !strstr(units->names, key))
        units++;
    return units->scale;
}

/* In whole numbers: floating point could raise flags or traps in the program. */
static bool parse_quantity(const char *text, const struct unit *units, uint64_t *value)
{
    unsigned __int128 number = 0;
    uint64_t divisor = 1;
    int digits = 0;
    bool past_point = false;
    for (; (*text >= '0' && *text <= '9') || (*text == '.' && !past_point); text++) {
        if (*text == '.') {
            past_point = true;
            continue;
        }
        number = number * 10 + (unsigned)(*text - '0');
        divisor *= past_point ? 10 : 1;
        if (++digits > 19)
            return false;
    }
    uint64_t scale = scale_of(text, units);
    number = number * scale / divisor;
    *value = (uint64_t)number;
    return digits && scale && number <= INT64_MAX && !(past_point && units == no_units);
}

static bool refuse(const char *name, const char *expected)
{
    warn_user((const char *[]){name, "=", variable(name), " is not ", expected,
                               "; nothing is recorded", NULL});
    return false;
}

static bool read_quantity(const char *name, const struct unit *units, const char *expected,
                          uint64_t *value)
{
    const char *text = variable(name);
    return !text || parse_quantity(text, units, value) || refuse(name, expected);
}

#if defined(__x86_64__)
#include <cpuid.h>

/* The kernel uses the counter itself only while it agrees between processors. A KVM guest may use
 * another clock, and is told of an invariant counter only where the host keeps it in step. */
static bool counter_is_sound(const char *kernel_clock)
{
    unsigned eax;
    unsigned ebx;
    unsigned ecx;
    unsigned edx;
    const unsigned power_leaf = 0x80000007;
    const unsigned invariant_counter = 1U << 8;
    return strcmp(kernel_clock, "tsc\n") == 0 ||
           (strcmp(kernel_clock, "kvm-clock\n") == 0 &&
            __get_cpuid(power_leaf, &eax, &ebx, &ecx, &edx) && (edx & invariant_counter));
}
#else
static bool counter_is_sound(const char *kernel_clock)
{
    return strcmp(kernel_clock, "arch_sys_counter\n") == 0;
}
#endif

static enum spool_clock best_clock(void)
{
    char name[32] = "";
    int file = open("/sys/devices/system/clocksource/clocksource0/current_clocksource",
                    O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return SPOOL_CLOCK_MONOTONIC;
    bool is_sound = read(file, name, sizeof name - 1) > 0 && counter_is_sound(name);
    close(file);
    return is_sound ? SPOOL_CLOCK_COUNTER : SPOOL_CLOCK_MONOTONIC;
}

static bool read_clock(void)
{
    const char *name = variable(ENV_CLOCK);
    if (!name)
        settings.clock = best_clock();
    else if (strcmp(name, "counter") == 0)
        settings.clock = SPOOL_CLOCK_COUNTER;
    else if (strcmp(name, "monotonic") != 0)
        return refuse(ENV_CLOCK, "counter or monotonic");
    return true;
}

static bool read_optional_calls(void)
{
    uint64_t safe_filters = 0;
    const char *residency = variable(ENV_RESIDENCY);
    if (residency && strcmp(residency, "on") != 0 && strcmp(residency, "off") != 0)
        return refuse(ENV_RESIDENCY, "on or off");
    if (!read_quantity(ENV_SAFE_FILTERS, no_units, "a whole number", &safe_filters))
        return false;
    uint64_t filters = count_seccomp_filters();
    settings.is_sandboxed = filters != UNKNOWN_FILTERS && filters > safe_filters;
    settings.asks_residency =
        filters <= safe_filters && !(residency && strcmp(residency, "off") == 0);
    return true;
}

static bool read_window(void)
{
    static const char a_time[] = "a time such as 250ms, 30s, 10m or 2h";
    uint64_t origin = clock_nanoseconds(CLOCK_MONOTONIC);
    uint64_t delay = 0;
    uint64_t duration = 0;
    if (!read_quantity(ENV_LAUNCHED, no_units, "a number", &origin) ||
        !read_quantity(ENV_DELAY, time_units, a_time, &delay) ||
        !read_quantity(ENV_DURATION, time_units, a_time, &duration))
        return false;
    settings.launched = variable(ENV_LAUNCHED);
    settings.opens = delay ? origin + delay : 0;
    if (!duration || __builtin_add_overflow(origin + delay, duration, &settings.closes))
        settings.closes = UINT64_MAX;
    return true;
}

/* Now, as programs overwrite their arguments to set a title. */
static void copy_command(void)
{
    size_t used = 0;
    for (char **word = first_arguments(); *word && used < sizeof settings.command; word++) {
        struct text text = {.bytes = settings.command + used,
                            .capacity = sizeof settings.command - used};
        text_add(&text, *word);
        used += text.length + 1;
    }
    settings.command_bytes = (uint32_t)used;

    long count = *(long *)__libc_stack_end;
    const char *last = count > 0 ? first_arguments()[count - 1] : NULL;
    if (last && last >= first_arguments()[0]) {
        settings.arguments = first_arguments()[0];
        settings.arguments_end = last + strlen(last) + 1;
    }
}

/* A program started after a chdir would otherwise make a spool of its own, wherever it stands. */
static void pass_on_absolute_folder(void)
{
    static char absolute[sizeof ENV_OUTPUT + sizeof settings.folder];
    struct text text = TEXT_IN(absolute);
    text_add(&text, ENV_OUTPUT "=");
    text_add(&text, settings.folder);
    char **entry = find_entry(ENV_OUTPUT);
    if (entry)
        *entry = absolute;
}

bool settings_name_output(void)
{
    return variable(ENV_OUTPUT) != NULL;
}

bool settings_load(void)
{
    /* A privileged program must not write where its caller says. */
    const char *folder = getauxval(AT_SECURE) ? NULL : variable(ENV_OUTPUT);
    if (!folder)
        return false;
    struct text path = TEXT_IN(settings.folder);
    text_set_absolute_path(&path, folder);
    if (path.was_cut) {
        warn_user((const char *[]){ENV_OUTPUT " is too long; nothing is recorded", NULL});
        return false;
    }
    if (*folder != '/')
        pass_on_absolute_folder();
    const char *guests = variable(ENV_GUESTS);
    text_add(&TEXT_IN(settings.guests), guests ? guests : "");
    copy_command();
    return read_quantity(ENV_STACKS, no_units, "a whole number", &settings.stack_every) &&
           read_quantity(ENV_MAX_SIZE, byte_units, "a size such as 64K, 100M or 2G",
                         &settings.max_bytes) &&
           read_window() && read_clock() && read_optional_calls();
}

void settings_withhold(void)
{
    static char unset[] = ENV_OUTPUT "=";
    char **entry = find_entry(ENV_OUTPUT);
    if (entry)
        *entry = unset;
}
