#include "tracer/preload/launches.h"

#include "libtrace/spool/clock.h"
#include "tracer/preload/folder.h"
#include "tracer/preload/shared_file.h"

#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

enum {
    MOST_USERS = 64 /* further ones share the table that was used last */
};

static struct spool_launches *_Atomic table; /* that was used last */

/* They stay mapped, for other threads. An entry's `user` is published by its `table`. */
static struct {
    uid_t user;
    struct spool_launches *_Atomic table;
} known[MOST_USERS];
static _Atomic size_t known_count;

/* After a change of user, a new program looks in that user's table, if it can have one. */
static struct spool_launches *find_table(void)
{
    uid_t user = geteuid();
    for (size_t i = 0; i < known_count && i < MOST_USERS; i++) {
        struct spool_launches *found = known[i].table;
        if (found && known[i].user == user) {
            table = found;
            return found;
        }
    }
    if (known_count >= MOST_USERS)
        return table;
    struct shield shield;
    shield_raise(&shield);
    char name[PATH_MAX];
    folder_locate_file(&TEXT_IN(name), SPOOL_LAUNCHES_PREFIX);
    struct spool_launches *found = shared_file_map(name, O_NOFOLLOW, sizeof *found, sizeof *found);
    size_t index = found ? known_count++ : MOST_USERS;
    if (index < MOST_USERS) {
        known[index].user = user;
        known[index].table = found;
        table = found;
    }
    shield_lower(&shield);
    return table;
}

static void count_one_less_unlisted(struct spool_launches *launches)
{
    uint64_t count = launches->unlisted;
    while (count && !atomic_compare_exchange_weak(&launches->unlisted, &count, count - 1))
        continue;
}

/* A spawned program may get here before its parent knows its id. */
static bool is_ours(const struct spool_launch *slot, uint64_t claim, uint32_t own_pid)
{
    uint32_t pid = (uint32_t)claim;
    if (pid || !claim)
        return pid == own_pid;
    const char *path = (const char *)getauxval(AT_EXECFN);
    return path && slot->parent_pid == (uint32_t)getppid() &&
           strncmp(slot->name, last_part(path), sizeof slot->name - 1) == 0;
}

void launches_arrive(void)
{
    struct spool_launches *launches = find_table();
    if (!launches)
        return;
    uint32_t pid = (uint32_t)getpid();
    for (size_t i = 0; i < SPOOL_LAUNCH_SLOTS; i++) {
        struct spool_launch *slot = &launches->slots[i];
        uint64_t claim = slot->claim;
        while (is_ours(slot, claim, pid)) {
            if (atomic_compare_exchange_weak(&slot->claim, &claim, 0))
                return;
        }
    }
    count_one_less_unlisted(launches);
}

struct launch launch_note(pid_t pid, const char *path, enum trace_absence reason)
{
    struct launch launch = {.table = find_table()};
    if (!launch.table)
        return launch;
    uint64_t ticket = (atomic_fetch_add(&launch.table->tickets, 1) % UINT32_MAX + 1) << 32;
    for (size_t i = 0; i < SPOOL_LAUNCH_SLOTS; i++) {
        struct spool_launch *slot = &launch.table->slots[i];
        uint64_t unclaimed = 0;
        if (slot->claim || !atomic_compare_exchange_strong(&slot->claim, &unclaimed,
                                                           ticket | SPOOL_LAUNCH_UNREADY))
            continue;
        slot->time = clock_nanoseconds(CLOCK_REALTIME);
        slot->parent_pid = (uint32_t)(pid ? getppid() : getpid());
        slot->reason = reason;
        text_add(&TEXT_IN(slot->name), last_part(path));
        launch.slot = slot;
        slot->claim = launch.claim = ticket | (uint32_t)pid;
        return launch;
    }
    launch.table->unlisted++;
    return launch;
}

void launch_set_pid(const struct launch *launch, pid_t pid)
{
    uint64_t claim = launch->claim;
    if (launch->slot)
        atomic_compare_exchange_strong(&launch->slot->claim, &claim, claim | (uint32_t)pid);
}

void launch_cancel(const struct launch *launch)
{
    uint64_t claim = launch->claim;
    if (launch->slot)
        atomic_compare_exchange_strong(&launch->slot->claim, &claim, 0);
    else if (launch->table)
        count_one_less_unlisted(launch->table);
}

void launches_count_sandboxed(void)
{
    if (table)
        table->sandboxed++;
}
