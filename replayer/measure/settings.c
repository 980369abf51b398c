#include "replayer/measure/settings.h"

#include "support/memory.h"

#include <ctype.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

const char *const touch_names[] = {"none", "page", "all", NULL};
const char *const pace_names[] = {"full", "recorded", NULL};
const char *const thp_names[] = {"system", "off", NULL};

/* By the bit of enum pass_flag. */
static const char *const pass_names[] = {"speed", "latency", "memory", "check"};

static unsigned find_pass(const char *name, size_t length)
{
    for (size_t i = 0; i < COUNT_OF(pass_names); i++) {
        if (strlen(pass_names[i]) == length && strncmp(name, pass_names[i], length) == 0)
            return 1U << i;
    }
    return 0;
}

bool settings_parse_passes(struct settings *settings, const char *text, struct error *error)
{
    settings->passes = 0;
    do {
        size_t length = strcspn(text, ",");
        unsigned pass = find_pass(text, length);
        if (!pass)
            return fail_with(error, "'%.*s' is not one of speed, latency, memory, check",
                             (int)length, text);
        settings->passes |= pass;
        text += length;
    } while (*text++);
    return true;
}

static bool read_cpu(const char **text, unsigned long *cpu)
{
    if (!isdigit((unsigned char)**text))
        return false;
    char *end;
    *cpu = strtoul(*text, &end, 10);
    *text = end;
    return true;
}

static bool read_cpu_range(const char **text, unsigned long *first, unsigned long *last)
{
    if (!read_cpu(text, first))
        return false;
    *last = *first;
    if (**text == '-') {
        ++*text;
        if (!read_cpu(text, last))
            return false;
    }
    return *first <= *last && (**text == ',' || **text == '\0');
}

bool settings_parse_pin(struct settings *settings, const char *text, struct error *error)
{
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof allowed, &allowed) != 0)
        return fail_errno(error, "cannot list the CPUs");
    CPU_ZERO(&settings->cpus);
    settings->pin = text;
    do {
        unsigned long cpu;
        unsigned long last;
        if (!read_cpu_range(&text, &cpu, &last))
            return fail_with(error, "'%s' is not a list of CPUs such as 0-3,8", settings->pin);
        for (; cpu <= last; cpu++) {
            if (cpu >= CPU_SETSIZE || !CPU_ISSET(cpu, &allowed))
                return fail_with(error, "CPU %lu is not one that this process may use", cpu);
            CPU_SET(cpu, &settings->cpus);
        }
    } while (*text++);
    return true;
}

void settings_apply(const struct settings *settings)
{
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    /* If the machine runs out of memory, it is what we measure that should go. */
    int score = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);
    if (score >= 0)
        dprintf(score, "1000");
    if ((settings->pin && sched_setaffinity(0, sizeof settings->cpus, &settings->cpus) != 0) ||
        (settings->thp_off && prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) != 0)) {
        perror("cannot apply --pin or --thp");
        _exit(1);
    }
}

uint64_t settings_cores(const struct settings *settings, const struct machine *machine)
{
    return settings->pin ? (uint64_t)CPU_COUNT(&settings->cpus) : machine->cores;
}

void settings_describe(const struct settings *settings, struct run_settings *description)
{
    char passes[64] = "";
    char *end = passes;
    for (size_t i = 0; i < COUNT_OF(pass_names); i++) {
        if (settings->passes & 1U << i)
            end = stpcpy(stpcpy(end, end == passes ? "" : ","), pass_names[i]);
    }
    *description = (struct run_settings){
        .passes = xstrdup(passes),
        .touch = xstrdup(touch_names[settings->touch]),
        .pace = xstrdup(pace_names[settings->paced]),
        .thp = xstrdup(thp_names[settings->thp_off]),
        .pin = xstrdup(settings->pin ? settings->pin : ""),
        .rounds = settings->rounds,
        .one_thread = settings->one_thread,
        .start = xstrdup(settings->cold ? "cold" : "warm"),
        .max_quiet_seconds = (double)settings->most_quiet_ns / 1e9,
    };
}
