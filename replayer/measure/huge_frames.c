#include "replayer/measure/huge_frames.h"

#include "support/kernel_file.h"
#include "support/key_map.h"
#include "support/memory.h"

#include <fcntl.h>
#include <linux/kernel-page-flags.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

enum {
    ENTRIES_PER_READ = 4096,
    NOT_HUGE = KEY_MAP_ABSENT - 1,
};

static const uint64_t present_bit = UINT64_C(1) << 63, frame_bits = (UINT64_C(1) << 55) - 1;

struct huge_frames {
    int page_flags;
    uint64_t page_bytes, pages_per_huge;
    struct key_map known; /* by frame / pages_per_huge: its index in `mapped`, or NOT_HUGE */
    bool *mapped;         /* pages_per_huge for each */
    size_t huge_count, mapped_capacity;
    uint64_t entries[ENTRIES_PER_READ];
};

static size_t read_words(int file, uint64_t first, uint64_t *words, size_t count)
{
    ssize_t length = pread(file, words, count * sizeof *words, (off_t)(first * sizeof *words));
    return length > 0 ? (size_t)length / sizeof *words : 0;
}

static bool shows_frames(uint64_t page_bytes)
{
    uint64_t entry = 0;
    int map = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
    if (map < 0)
        return false;
    read_words(map, (uintptr_t)&entry / page_bytes, &entry, 1);
    close(map);
    return entry & frame_bits;
}

struct huge_frames *huge_frames_open(void)
{
    uint64_t page_bytes = (uint64_t)sysconf(_SC_PAGESIZE);
    struct kernel_file size;
    if (!kernel_file_read(&size, "/sys/kernel/mm/transparent_hugepage/hpage_pmd_size") ||
        !shows_frames(page_bytes))
        return NULL;
    int page_flags = open("/proc/kpageflags", O_RDONLY | O_CLOEXEC);
    if (page_flags < 0)
        return NULL;
    struct huge_frames *frames = xcalloc(1, sizeof *frames);
    frames->page_flags = page_flags;
    frames->page_bytes = page_bytes;
    frames->pages_per_huge = MAX(strtoull(size.text, NULL, 10) / page_bytes, 2);
    return frames;
}

void huge_frames_close(struct huge_frames *frames)
{
    if (!frames)
        return;
    close(frames->page_flags);
    key_map_free(&frames->known);
    free(frames->mapped);
    free(frames);
}

static bool has_flags(const struct huge_frames *frames, uint64_t frame, uint64_t wanted)
{
    uint64_t flags = 0;
    read_words(frames->page_flags, frame, &flags, 1);
    return (flags & wanted) == wanted;
}

/* Compound pages are aligned to their size, so only one of the full size has a tail half-way. */
static bool is_huge(const struct huge_frames *frames, uint64_t first)
{
    return has_flags(frames, first, 1 << KPF_THP | 1 << KPF_ANON | 1 << KPF_COMPOUND_HEAD) &&
           has_flags(frames, first + frames->pages_per_huge / 2, 1 << KPF_COMPOUND_TAIL);
}

static void add_frame(struct huge_frames *frames, uint64_t frame)
{
    uint64_t group = frame / frames->pages_per_huge;
    uint32_t index = key_map_get(&frames->known, group);
    if (index == KEY_MAP_ABSENT) {
        index = is_huge(frames, group * frames->pages_per_huge) ? (uint32_t)frames->huge_count++
                                                                : NOT_HUGE;
        key_map_put(&frames->known, group, index);
        frames->mapped = xgrow(frames->mapped, &frames->mapped_capacity,
                               frames->huge_count * frames->pages_per_huge + 1, sizeof(bool));
    }
    if (index != NOT_HUGE)
        frames->mapped[index * frames->pages_per_huge + frame % frames->pages_per_huge] = true;
}

void huge_frames_add(struct huge_frames *frames, pid_t process, uint64_t start, uint64_t end)
{
    char *path = xasprintf("/proc/%d/pagemap", process);
    int map = open(path, O_RDONLY | O_CLOEXEC);
    free(path);
    if (map < 0)
        return;
    uint64_t last = end / frames->page_bytes;
    size_t count = 1;
    for (uint64_t page = start / frames->page_bytes; page < last && count; page += count) {
        count = read_words(map, page, frames->entries, MIN(last - page, ENTRIES_PER_READ));
        for (size_t i = 0; i < count; i++) {
            if (frames->entries[i] & present_bit)
                add_frame(frames, frames->entries[i] & frame_bits);
        }
    }
    close(map);
}

uint64_t huge_frames_take_unmapped(struct huge_frames *frames)
{
    uint64_t unmapped = 0;
    for (size_t i = 0; i < frames->huge_count * frames->pages_per_huge; i++) {
        unmapped += !frames->mapped[i];
        frames->mapped[i] = false;
    }
    frames->huge_count = 0;
    key_map_free(&frames->known);
    frames->known = (struct key_map){0};
    return unmapped * frames->page_bytes;
}
