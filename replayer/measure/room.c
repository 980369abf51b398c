#include "replayer/measure/room.h"

#include "support/kernel_file.h"
#include "support/memory.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const struct hierarchy {
    const char *marker; /* before the path in /proc/self/cgroup */
    const char *mount, *limit_file;
    const char *anonymous_key, *shared_key; /* in memory.stat; the page cache would give way */
} hierarchies[] = {
    {"0::", "/sys/fs/cgroup", "memory.max", "anon ", "shmem "},
    {":memory:", "/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss ", "total_shmem "},
};

static void apply_limit(struct room *room, const struct hierarchy *hierarchy, const char *group)
{
    struct kernel_file file;
    kernel_file_read(&file, "%s%s/%s", hierarchy->mount, group, hierarchy->limit_file);
    if (!isdigit((unsigned char)*file.text))
        return;
    uint64_t limit = strtoull(file.text, NULL, 10);
    kernel_file_read(&file, "%s%s/memory.stat", hierarchy->mount, group);
    uint64_t used = kernel_file_number(&file, hierarchy->anonymous_key) +
                    kernel_file_number(&file, hierarchy->shared_key);
    uint64_t left = limit > used ? limit - used : 0;
    if (left < room->bytes)
        *room = (struct room){left, "the cgroup's limit"};
}

/* Every ancestor's limit holds too. A container may have its own group mounted as the root. */
static void apply_limits(struct room *room, const struct hierarchy *hierarchy)
{
    struct kernel_file groups;
    kernel_file_read(&groups, "/proc/self/cgroup");
    char *group = strstr(groups.text, hierarchy->marker);
    if (!group)
        return;
    group += strlen(hierarchy->marker);
    for (char *end = strchrnul(group, '\n'); end; end = strrchr(group, '/')) {
        *end = '\0';
        apply_limit(room, hierarchy, group);
    }
}

struct room memory_room(void)
{
    struct kernel_file file;
    kernel_file_read(&file, "/proc/meminfo");
    struct room room = {kernel_file_number(&file, "MemAvailable:") * 1024, "this machine"};
    if (room.bytes == 0)
        room.bytes = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
    for (size_t i = 0; i < COUNT_OF(hierarchies); i++)
        apply_limits(&room, &hierarchies[i]);
    return room;
}
