#include "replayer/live/sampler.h"

#include "replayer/live/starter.h"
#include "support/kernel_file.h"
#include "support/memory.h"

#include <linux/kcmp.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum {
    KIB = 1024,
    /* Strays matter from a tenth of the peak. A helper of under this size only does if it is the
     * larger part. */
    SMALL_HELPER_BYTES = 1 << 20,
    /* Reading a process holds up its mmap calls, so we rest for this many times as long. */
    REST_FACTOR = 4,
    GROWTH_ONE_IN = 50, /* from one glance to the next, for memory to count as rising */
    NAME_BYTES = 16,
};

static const double shortest_rest_seconds = 0.005, usual_rest_seconds = 0.02;
static const double longest_postponement_seconds = 0.5;

struct counter {
    uint64_t bytes; /* anonymous */
    pid_t parent;
    char name[NAME_BYTES];
};

struct member {
    pid_t pid;
    struct process_memory memory;
    double cpu_seconds;
    struct counter counter;
    bool is_proven; /* to be served by the allocator, while it keeps the counter's name */
};

void sampler_begin(struct sampler *sampler, struct proof *proof)
{
    *sampler = (struct sampler){
        .proof = proof,
        .meter = meter_create(),
        .start = monotonic_seconds(),
        .counter_error = high_water_error((uint64_t)sysconf(_SC_NPROCESSORS_ONLN),
                                          (uint64_t)sysconf(_SC_PAGESIZE)),
    };
}

static void roll_free(struct roll *roll)
{
    free(roll->members);
    key_map_free(&roll->place_of_pid);
}

static struct member *roll_find(const struct roll *roll, pid_t pid)
{
    uint32_t place = key_map_get(&roll->place_of_pid, (uint64_t)pid);
    return place == KEY_MAP_ABSENT ? NULL : &roll->members[place];
}

static void roll_add(struct roll *roll, struct member member)
{
    roll->members = xgrow(roll->members, &roll->capacity, roll->count + 1, sizeof member);
    key_map_put(&roll->place_of_pid, (uint64_t)member.pid, (uint32_t)roll->count);
    roll->members[roll->count++] = member;
}

void sampler_free(struct sampler *sampler)
{
    meter_free(sampler->meter);
    string_list_free(&sampler->doubts);
    free(sampler->samples);
    free(sampler->pids.items);
    roll_free(&sampler->roll);
    *sampler = (struct sampler){0};
}

static double cpu_seconds_of(pid_t process)
{
    clockid_t clock;
    struct timespec time = {0};
    if (clock_getcpuclockid(process, &clock) == 0)
        clock_gettime(clock, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

/* Between vfork and exec, a child shows its parent's memory as its own. kcmp may be forbidden, or
 * come too late: the other sign is that both have as much and share none of it, as no fork could.
 */
static bool borrows_memory(const struct member *child, const struct member *parent)
{
    return syscall(SYS_kcmp, child->pid, parent->pid, KCMP_VM, 0, 0) == 0 ||
           (child->memory.data == parent->memory.data &&
            child->memory.files == parent->memory.files &&
            child->memory.share == child->memory.data);
}

/* Zero if the process has gone. */
static struct counter read_counter(pid_t process)
{
    static const char opening[] = "Name:\t";
    struct kernel_file status;
    if (!kernel_file_read(&status, "/proc/%d/status", process))
        return (struct counter){0};
    struct counter counter = {.bytes = kernel_file_number(&status, "RssAnon:") * KIB,
                              .parent = (pid_t)kernel_file_number(&status, "PPid:")};
    const char *name = status.text + strlen(opening);
    memcpy(counter.name, name, MIN(strcspn(name, "\n"), NAME_BYTES - 1));
    return counter;
}

struct census {
    struct live_sample sample;
    struct roll roll;
    char *doubt;
    uint64_t doubted_bytes;
};

/* Takes the doubt over. */
static void count_stray(struct census *census, pid_t pid, char *doubt)
{
    uint64_t bytes = read_counter(pid).bytes;
    census->sample.stray_bytes += bytes;
    bool is_largest = bytes > census->doubted_bytes;
    free(is_largest ? census->doubt : doubt);
    if (is_largest) {
        census->doubt = doubt;
        census->doubted_bytes = bytes;
    }
}

static void count_process(struct sampler *sampler, struct census *census, pid_t pid)
{
    char *doubt = proof_doubt_running(sampler->proof, pid);
    if (doubt) {
        count_stray(census, pid, doubt);
        return;
    }
    struct member member = {.pid = pid, .cpu_seconds = cpu_seconds_of(pid), .is_proven = true};
    if (!meter_add(sampler->meter, pid, &member.memory))
        return;
    member.counter = read_counter(pid);
    const struct member *parent = roll_find(&census->roll, member.counter.parent);
    if (parent && borrows_memory(&member, parent))
        return;
    roll_add(&census->roll, member);
    census->sample.bytes += member.memory.share;
    census->sample.cpu_seconds += member.cpu_seconds;
}

/* Makes the sample's running totals go on from the last one's, whoever has ended since. */
static void carry_over(const struct sampler *sampler, struct census *census)
{
    if (sampler->sample_count == 0)
        return;
    const struct live_sample *last = &sampler->samples[sampler->sample_count - 1];
    census->sample.cpu_seconds += last->cpu_seconds;
    census->sample.ended_bytes = last->ended_bytes;
    for (size_t i = 0; i < sampler->roll.count; i++) {
        const struct member *member = &sampler->roll.members[i];
        if (!roll_find(&census->roll, member->pid))
            census->sample.ended_bytes += member->memory.share;
        else
            census->sample.cpu_seconds -= member->cpu_seconds;
    }
}

/* A peak between two samples still shows in its process's high-water mark. */
static void raise_peaks(struct sampler *sampler, const struct census *census)
{
    uint64_t error = sampler->counter_error;
    sampler->peak_bytes = MAX(sampler->peak_bytes, census->sample.bytes);
    sampler->most_processes = MAX(sampler->most_processes, census->roll.count);
    for (size_t i = 0; i < census->roll.count; i++) {
        const struct process_memory *memory = &census->roll.members[i].memory;
        sampler->largest_rss_bytes = MAX(sampler->largest_rss_bytes, memory->high_water);
        if (memory->high_water > sampler->peak_bytes + memory->files + error)
            sampler->peak_bytes = memory->high_water - memory->files - error;
    }
}

/* By name, since its child is one too until it execs. */
static bool is_starter(pid_t process)
{
    return strncmp(read_counter(process).name, STARTER_PROGRAM, NAME_BYTES - 1) == 0;
}

static void take_census(struct sampler *sampler)
{
    struct census census = {0};
    for (size_t i = 0; i < sampler->pids.count; i++) {
        if (!is_starter(sampler->pids.items[i]))
            count_process(sampler, &census, sampler->pids.items[i]);
    }
    census.sample.bytes += meter_take_unmapped_huge(sampler->meter);
    census.sample.seconds = monotonic_seconds() - sampler->start;
    carry_over(sampler, &census);
    raise_peaks(sampler, &census);

    sampler->samples = xgrow(sampler->samples, &sampler->sample_capacity, sampler->sample_count + 1,
                             sizeof *sampler->samples);
    sampler->samples[sampler->sample_count++] = census.sample;
    string_list_add(&sampler->doubts, census.doubt ? census.doubt : xstrdup(""));
    roll_free(&sampler->roll);
    sampler->roll = census.roll;
    sampler->glanced_bytes = census.sample.bytes;
}

/* Pages that a process gains are its own, and it cannot give up more than its counter falls by. */
static uint64_t least_share(struct sampler *sampler, struct member *member, struct counter now)
{
    uint64_t share = member->memory.share;
    uint64_t before = member->counter.bytes;
    if (now.bytes <= before + sampler->counter_error)
        return now.bytes ? share - MIN(share, before - MIN(now.bytes, before)) : 0;
    if (!member->is_proven || strcmp(now.name, member->counter.name) != 0) {
        char *doubt = proof_doubt_running(sampler->proof, member->pid);
        member->is_proven = !doubt;
        free(doubt);
    }
    return member->is_proven ? share + now.bytes - before - sampler->counter_error : 0;
}

/* True while memory is rising. */
static bool glance(struct sampler *sampler)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < sampler->pids.count; i++) {
        pid_t pid = sampler->pids.items[i];
        struct counter counter = read_counter(pid);
        struct member *member = roll_find(&sampler->roll, pid);
        if (member)
            bytes += least_share(sampler, member, counter);
        else
            roll_add(&sampler->roll, (struct member){.pid = pid, .counter = counter});
    }
    bool is_rising = bytes > sampler->glanced_bytes + sampler->glanced_bytes / GROWTH_ONE_IN;
    sampler->glanced_bytes = bytes;
    sampler->peak_bytes = MAX(sampler->peak_bytes, bytes);
    return is_rising;
}

/* Rests go by our CPU time: on a busy machine, wall time would make them longest at the peak. For
 * the same reason a slow census waits while memory rises, or the peak would pass meanwhile. */
double sampler_take(struct sampler *sampler, const struct family *family)
{
    double cpu_before = cpu_seconds_of(0);
    family_list(family, &sampler->pids);
    bool waits = glance(sampler) && sampler->census_is_slow;
    double glance_rest = (cpu_seconds_of(0) - cpu_before) * (double)REST_FACTOR;
    if (monotonic_seconds() >= sampler->next_census + (waits ? longest_postponement_seconds : 0)) {
        take_census(sampler);
        double census_rest = (cpu_seconds_of(0) - cpu_before) * (double)REST_FACTOR;
        sampler->next_census = monotonic_seconds() + census_rest;
        sampler->census_is_slow = census_rest > usual_rest_seconds;
    }
    /* A short run needs its samples closer together. */
    double rest = fmin((monotonic_seconds() - sampler->start) / 100, usual_rest_seconds);
    return fmax(fmax(rest, shortest_rest_seconds), glance_rest);
}

static struct stray_memory most_stray(const struct sampler *sampler, size_t from)
{
    struct stray_memory most = {0};
    for (size_t i = from; i < sampler->sample_count; i++) {
        if (sampler->samples[i].stray_bytes > most.bytes)
            most = (struct stray_memory){.bytes = sampler->samples[i].stray_bytes,
                                         .doubt = sampler->doubts.items[i]};
    }
    return most;
}

struct stray_memory sampler_strays(const struct sampler *sampler, bool allows_preparation)
{
    uint64_t peak = 0;
    for (size_t i = 0; i < sampler->sample_count; i++)
        peak = MAX(peak, sampler->samples[i].bytes);
    size_t from = 0;
    while (allows_preparation && from < sampler->sample_count &&
           sampler->samples[from].bytes < peak - peak / 10)
        from++;
    struct stray_memory strays = most_stray(sampler, from);
    strays.matters = strays.bytes > MIN(peak, MAX(peak / 10, SMALL_HELPER_BYTES));
    return strays.matters ? strays : most_stray(sampler, 0);
}
