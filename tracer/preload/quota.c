#include "tracer/preload/quota.h"

#include "tracer/preload/settings.h"
#include "tracer/preload/shared_file.h"
#include "tracer/preload/system.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* About a thousand million events of one thread: more than a replay needs. */
#define DEFAULT_MAX_BYTES (UINT64_C(8) << 30)

/* Its counters are relaxed: they order nothing. */
static struct spool_usage *usage;
static uint64_t limit;
static enum spool_stop limit_reason;

/* A failure shows when the first file is made. */
static void make_folder(void)
{
    char *path = settings.folder;
    if (settings.launched || access(path, F_OK) == 0)
        return;
    for (char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        mkdir(path, 0700);
        *slash = '/';
    }
    mkdir(path, 0700);
}

/* Even a size that was asked for leaves room for the packed trace and the program's own files. */
static void choose_limit(void)
{
    limit = settings.max_bytes ? settings.max_bytes : DEFAULT_MAX_BYTES;
    limit_reason = SPOOL_STOP_SIZE_LIMIT;
    struct statvfs disk;
    if (statvfs(settings.folder, &disk) != 0 || disk.f_blocks == 0)
        return;
    uint64_t room = disk.f_bavail * disk.f_frsize;
    room += atomic_load_explicit(&usage->bytes, memory_order_relaxed);
    uint64_t share = settings.max_bytes ? room / 4 * 3 : room / 2;
    if (share < limit) {
        limit = share;
        limit_reason = SPOOL_STOP_DISK_FULL;
    }
}

bool quota_open(void)
{
    make_folder();
    char name[PATH_MAX];
    struct text path = TEXT_IN(name);
    text_add(&path, settings.folder);
    text_add(&path, "/" SPOOL_USAGE_PREFIX);
    text_add_number(&path, geteuid());
    usage = shared_file_map(name, O_NOFOLLOW, sizeof *usage, sizeof *usage);
    if (usage)
        choose_limit();
    return usage;
}

uint64_t quota_left(void)
{
    uint64_t used = atomic_load_explicit(&usage->bytes, memory_order_relaxed);
    return used < limit ? limit - used : 0;
}

enum spool_stop quota_take(uint64_t bytes)
{
    uint64_t used = atomic_load_explicit(&usage->bytes, memory_order_relaxed);
    do {
        if (used > limit || bytes > limit - used)
            return limit_reason;
    } while (!atomic_compare_exchange_weak_explicit(&usage->bytes, &used, used + bytes,
                                                    memory_order_relaxed, memory_order_relaxed));
    return SPOOL_NOT_STOPPED;
}

void quota_count_lost_image(void)
{
    atomic_fetch_add_explicit(&usage->lost_images, 1, memory_order_relaxed);
}
