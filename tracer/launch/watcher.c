#include "tracer/launch/watcher.h"

#include "libtrace/spool/clock.h"
#include "libtrace/spool/title.h"
#include "support/kernel_file.h"
#include "support/key_map.h"
#include "support/memory.h"
#include "support/process_stat.h"

#include <dirent.h>
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

enum {
    /* Looks come this often at first, for short programs; later, at a fiftieth of the time so far.
     */
    SHORTEST_PAUSE_NS = 5000000,
    LONGEST_PAUSE_NS = 50000000,
    AGE_OVER_PAUSE = 50,
    /* With many processes they come more rarely, and take at most this part of a processor. */
    PAUSE_OVER_WORK = 50,
    FORKED_WITHOUT_EXEC = 0x40, /* the kernel's PF_FORKNOEXEC */
};

struct member {
    pid_t pid;
    clockid_t cpu_clock;
    uint64_t birth, program;
    struct spool_sighting sighting;
    char title[SPOOL_TITLE_BYTES]; /* since `title_time` */
    uint64_t title_time;
    uint64_t lead; /* of the sighting's title over all others, in time held */
};

struct watcher {
    pid_t ancestor;
    const char *spool;
    int file;
    pthread_t thread;
    sem_t finish;
    uint64_t serials;
    uint64_t newest_pid, scans_since_newest;
    struct key_map listed;  /* the processes of the last scan */
    struct key_map indexes; /* into `members`, by process id */
    struct member *members;
    size_t member_count, member_capacity;
};

/* Changes with an exec. */
static uint64_t program_of(const struct process_stat *stat)
{
    const uint64_t *fields = stat->fields;
    if (fields[STAT_FLAGS] & FORKED_WITHOUT_EXEC)
        return 0;
    if (fields[STAT_STACK])
        return key_map_mix(fields[STAT_STACK]) ^ fields[STAT_CODE_END];
    /* The addresses of a privileged program are hidden. */
    uint64_t name = 1;
    for (const char *letter = stat->name; *letter; letter++)
        name = key_map_mix(name ^ (uint8_t)*letter);
    return name;
}

static bool has_spool_mapped(const struct watcher *watcher, pid_t pid)
{
    char *path = xasprintf("/proc/%d/maps", pid);
    FILE *maps = fopen(path, "re");
    free(path);
    if (!maps)
        return false;
    /* The folder's name is random, and its guests' folder has the same. */
    const char *name = strrchr(watcher->spool, '/');
    bool is_found = false;
    char *line = NULL;
    for (size_t room = 0; !is_found && getline(&line, &room, maps) > 0;)
        is_found = strstr(line, name);
    free(line);
    fclose(maps);
    return is_found;
}

/* A majority vote, in which each title has as many votes as nanoseconds. */
static void count_title(struct member *member, uint64_t now)
{
    uint64_t held = now > member->title_time ? now - member->title_time : 0;
    member->title_time = now;
    if (strcmp(member->title, member->sighting.title) == 0) {
        member->lead += held;
    } else if (held < member->lead) {
        member->lead -= held;
    } else {
        member->lead = held - member->lead;
        memcpy(member->sighting.title, member->title, sizeof member->title);
    }
}

static void read_title(struct member *member, uint64_t now)
{
    char path[32];
    char words[SPOOL_TITLE_BYTES];
    snprintf(path, sizeof path, "/proc/%d/cmdline", member->pid);
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return;
    ssize_t bytes = read(file, words, sizeof words);
    close(file);
    count_title(member, now);
    if (bytes > 0)
        title_from_words(member->title, words, (size_t)bytes);
}

/* The id is the one that the process itself sees, and so its tracer. */
static void read_status(struct member *member, struct kernel_file *status)
{
    struct spool_sighting *sighting = &member->sighting;
    uint64_t kibibytes =
        kernel_file_number(status, "RssAnon:") + kernel_file_number(status, "VmSwap:");
    sighting->anonymous_peak = MAX(sighting->anonymous_peak, kibibytes << 10);
    char *ids = strstr(status->text, "\nNSpid:");
    if (ids) {
        ids[1 + strcspn(ids + 1, "\n")] = '\0';
        const char *innermost = strrchr(ids, '\t');
        sighting->pid = innermost ? strtoull(innermost, NULL, 10) : sighting->pid;
    }
}

static void begin_sighting(struct watcher *watcher, struct member *member,
                           const struct process_stat *stat, uint64_t parent, uint64_t now)
{
    member->program = program_of(stat);
    member->sighting = (struct spool_sighting){
        .pid = (uint64_t)member->pid,
        .first_seen = now,
        .last_seen = now,
        .serial = ++watcher->serials,
        .parent = parent,
        .is_copy = (stat->fields[STAT_FLAGS] & FORKED_WITHOUT_EXEC) != 0,
        .cpu_base = member->sighting.cpu_latest,
        .cpu_latest = member->sighting.cpu_latest,
    };
    *member->title = '\0';
    member->title_time = now;
    member->lead = 0;
}

/* On a full disk this sighting and the later ones are lost, and their ends with them. */
static bool save_sighting(const struct watcher *watcher, struct member *member, uint64_t now)
{
    count_title(member, now);
    size_t bytes = sizeof member->sighting;
    return pwrite(watcher->file, &member->sighting, bytes,
                  (off_t)((member->sighting.serial - 1) * bytes)) == (ssize_t)bytes;
}

/* False once the process has ended. One that has not run has not changed. */
static bool look_at(struct watcher *watcher, struct member *member, bool is_new)
{
    struct spool_sighting *sighting = &member->sighting;
    uint64_t now = clock_nanoseconds(CLOCK_REALTIME);
    struct timespec spent;
    if (clock_gettime(member->cpu_clock, &spent) != 0)
        return false;
    uint64_t cpu = (uint64_t)spent.tv_sec * 1000000000 + (uint64_t)spent.tv_nsec;
    if (is_new || cpu != sighting->cpu_latest) {
        /* The stat last, so that nothing of a new program is put down to the old one. */
        struct member before = *member;
        struct kernel_file status;
        kernel_file_read(&status, "/proc/%d/status", member->pid);
        read_status(member, &status);
        read_title(member, now);
        struct process_stat stat;
        if (!process_stat_read(&stat, member->pid) || stat.fields[STAT_START] != member->birth) {
            *member = before;
            return false;
        }
        bool has_no_memory = stat.fields[STAT_CODE_START] == 0; /* amid an exit or an exec */
        if (program_of(&stat) != member->program && !has_no_memory) {
            *member = before;
            sighting->gone = now = clock_nanoseconds(CLOCK_REALTIME);
            save_sighting(watcher, member, now);
            begin_sighting(watcher, member, &stat, sighting->parent, now);
            read_title(member, now);
            return true;
        }
        if (is_new && sighting->is_copy)
            sighting->anonymous_base = sighting->anonymous_peak;
        sighting->cpu_latest = cpu;
    }
    sighting->last_seen = now;
    return true;
}

static void consider(struct watcher *watcher, pid_t pid)
{
    struct process_stat stat;
    struct member member = {.pid = pid};
    if (!process_stat_read(&stat, pid) || clock_getcpuclockid(pid, &member.cpu_clock) != 0)
        return;
    uint32_t index = key_map_get(&watcher->indexes, stat.fields[STAT_PARENT]);
    uint64_t parent = index == KEY_MAP_ABSENT ? 0 : watcher->members[index].sighting.serial;
    if (!parent && has_spool_mapped(watcher, pid))
        parent = SPOOL_TRACED_PARENT;
    if (!parent && stat.fields[STAT_PARENT] != (uint64_t)watcher->ancestor)
        return;
    member.birth = stat.fields[STAT_START];
    begin_sighting(watcher, &member, &stat, parent, clock_nanoseconds(CLOCK_REALTIME));
    look_at(watcher, &member, true);
    watcher->members = xgrow(watcher->members, &watcher->member_capacity, watcher->member_count + 1,
                             sizeof member);
    key_map_put(&watcher->indexes, (uint64_t)pid, (uint32_t)watcher->member_count);
    watcher->members[watcher->member_count++] = member;
}

/* Processes that were there at the first scan are none of ours. */
static void scan(struct watcher *watcher, bool is_first)
{
    struct kernel_file load;
    const char *last = kernel_file_read(&load, "/proc/loadavg") ? strrchr(load.text, ' ') : NULL;
    uint64_t newest_pid = last ? strtoull(last, NULL, 10) : 0;
    if (newest_pid != watcher->newest_pid || !newest_pid)
        watcher->scans_since_newest = 0;
    watcher->newest_pid = newest_pid;
    /* Twice, as a process has its id a moment before it is listed. */
    DIR *processes = watcher->scans_since_newest++ < 2 ? opendir("/proc") : NULL;
    if (!processes)
        return;
    struct key_map listed = {0};
    for (const struct dirent *entry; (entry = readdir(processes));) {
        uint64_t pid = strtoull(entry->d_name, NULL, 10);
        key_map_put(&listed, pid, 0);
        if (pid && !is_first && key_map_get(&watcher->listed, pid) == KEY_MAP_ABSENT)
            consider(watcher, (pid_t)pid);
    }
    closedir(processes);
    key_map_free(&watcher->listed);
    watcher->listed = listed;
}

static void look(struct watcher *watcher)
{
    for (size_t i = watcher->member_count; i-- > 0;) {
        struct member *member = &watcher->members[i];
        if (look_at(watcher, member, false))
            continue;
        member->sighting.gone = clock_nanoseconds(CLOCK_REALTIME);
        save_sighting(watcher, member, member->sighting.gone);
        pid_t pid = member->pid;
        *member = watcher->members[--watcher->member_count];
        key_map_put(&watcher->indexes, (uint64_t)member->pid, (uint32_t)i);
        key_map_take(&watcher->indexes, (uint64_t)pid);
    }
    scan(watcher, false);
}

static void *watch(void *context)
{
    struct watcher *watcher = context;
    uint64_t began = clock_nanoseconds(CLOCK_MONOTONIC);
    struct timespec until;
    do {
        uint64_t work = clock_nanoseconds(CLOCK_THREAD_CPUTIME_ID);
        look(watcher);
        work = clock_nanoseconds(CLOCK_THREAD_CPUTIME_ID) - work;
        uint64_t now = clock_nanoseconds(CLOCK_MONOTONIC);
        uint64_t pause = MIN((now - began) / AGE_OVER_PAUSE, LONGEST_PAUSE_NS);
        now += MAX(MAX(pause, SHORTEST_PAUSE_NS), work * PAUSE_OVER_WORK);
        until = (struct timespec){(time_t)(now / 1000000000), (long)(now % 1000000000)};
    } while (sem_clockwait(&watcher->finish, CLOCK_MONOTONIC, &until) != 0);
    return NULL;
}

struct watcher *watcher_create(const char *spool)
{
    struct watcher *watcher = xcalloc(1, sizeof *watcher);
    watcher->spool = spool;
    watcher->file = -1;
    sem_init(&watcher->finish, 0, 0);
    scan(watcher, true);
    return watcher;
}

void watcher_start(struct watcher *watcher, pid_t ancestor)
{
    /* In a new namespace of process ids, /proc may still be the old one's. */
    struct kernel_file own;
    if (watcher->file >= 0 || !kernel_file_read(&own, "/proc/self/stat") ||
        strtol(own.text, NULL, 10) != getpid())
        return;
    watcher->ancestor = ancestor;
    char *path = xasprintf("%s/" SPOOL_SIGHTINGS, watcher->spool);
    watcher->file = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    if (watcher->file >= 0 && pthread_create(&watcher->thread, NULL, watch, watcher) != 0) {
        close(watcher->file);
        watcher->file = -1;
        unlink(path);
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    free(path);
}

void watcher_finish(struct watcher *watcher)
{
    if (watcher->file >= 0) {
        sem_post(&watcher->finish);
        pthread_join(watcher->thread, NULL);
        look(watcher);
        for (size_t i = 0; i < watcher->member_count; i++)
            save_sighting(watcher, &watcher->members[i], watcher->members[i].sighting.last_seen);
        close(watcher->file);
    }
    sem_destroy(&watcher->finish);
    key_map_free(&watcher->listed);
    key_map_free(&watcher->indexes);
    free(watcher->members);
    free(watcher);
}
