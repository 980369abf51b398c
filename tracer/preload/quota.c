#include "tracer/preload/quota.h"

#include "tracer/preload/folder.h"
#include "tracer/preload/settings.h"
#include "tracer/preload/shared_file.h"
#include "tracer/preload/system.h"

#include <fcntl.h>
#include <sys/statvfs.h>

/* About a thousand million events of one thread: more than a replay needs. */
#define DEFAULT_MAX_BYTES (UINT64_C(8) << 30)

/* Its counters are relaxed: they order nothing. */
static struct spool_usage *usage;
static uint64_t limit;
static enum spool_stop limit_reason;

/* Of the bytes that were ever taken. */
static uint64_t in_use(uint64_t taken)
{
    uint64_t returned = atomic_load_explicit(&usage->returned, memory_order_relaxed);
    return taken > returned ? taken - returned : 0;
}

/* Even a size that was asked for leaves room for the packed trace and the program's own files. */
static void choose_limit(const char *file)
{
    limit = settings.max_bytes ? settings.max_bytes : DEFAULT_MAX_BYTES;
    limit_reason = SPOOL_STOP_SIZE_LIMIT;
    struct statvfs disk;
    if (statvfs(file, &disk) != 0 || disk.f_blocks == 0)
        return;
    uint64_t room = disk.f_bavail * disk.f_frsize;
    room += in_use(atomic_load_explicit(&usage->bytes, memory_order_relaxed));
    uint64_t share = settings.max_bytes ? room / 4 * 3 : room / 2;
    if (share < limit) {
        limit = share;
        limit_reason = SPOOL_STOP_DISK_FULL;
    }
}

bool quota_open(void)
{
    char name[PATH_MAX];
    folder_locate_file(&TEXT_IN(name), SPOOL_USAGE_PREFIX);
    usage = shared_file_map(name, O_NOFOLLOW, sizeof *usage, sizeof *usage);
    if (usage)
        choose_limit(name);
    return usage;
}

uint64_t quota_left(void)
{
    uint64_t used = in_use(atomic_load_explicit(&usage->bytes, memory_order_relaxed));
    return used < limit ? limit - used : 0;
}

bool quota_is_given_back(void)
{
    return atomic_load_explicit(&usage->returned, memory_order_relaxed) > 0;
}

enum spool_stop quota_take(uint64_t bytes)
{
    uint64_t taken = atomic_load_explicit(&usage->bytes, memory_order_relaxed);
    do {
        uint64_t used = in_use(taken);
        if (used > limit || bytes > limit - used)
            return limit_reason;
    } while (!atomic_compare_exchange_weak_explicit(&usage->bytes, &taken, taken + bytes,
                                                    memory_order_relaxed, memory_order_relaxed));
    return SPOOL_NOT_STOPPED;
}

void quota_count_lost_image(void)
{
    atomic_fetch_add_explicit(&usage->lost_images, 1, memory_order_relaxed);
}
