#include "replayer/measure/mappings.h"

#include "support/memory.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool starts_with(const char *line, const char *key)
{
    return strncmp(line, key, strlen(key)) == 0;
}

static void add_figure(const char *line, const char *key, uint64_t *bytes)
{
    if (starts_with(line, key))
        *bytes += strtoull(line + strlen(key), NULL, 10) * 1024;
}

static void take_line(struct mapping *mapping, const char *line)
{
    add_figure(line, "Rss:", &mapping->resident);
    add_figure(line, "Pss:", &mapping->proportional);
    add_figure(line, "Anonymous:", &mapping->anonymous);
    add_figure(line, "Shared_Hugetlb:", &mapping->hugetlb);
    add_figure(line, "Private_Hugetlb:", &mapping->hugetlb);
    if (starts_with(line, "VmFlags:"))
        mapping->has_worker_flags = strstr(line, " dd") && strstr(line, " nh");
}

struct mapping *mappings_read(pid_t process, size_t *count)
{
    char *path = xasprintf("/proc/%d/smaps", process);
    FILE *file = fopen(path, "re");
    free(path);
    size_t capacity = 0;
    struct mapping *mappings = xgrow(NULL, &capacity, 1, sizeof *mappings);
    *count = 0;
    char *line = NULL;
    for (size_t room = 0; file && getline(&line, &room, file) > 0;) {
        char *rest;
        uint64_t start = strtoull(line, &rest, 16);
        if (*rest == '-') {
            mappings = xgrow(mappings, &capacity, *count + 1, sizeof *mappings);
            struct mapping *mapping = &mappings[(*count)++];
            *mapping = (struct mapping){.start = start, .end = strtoull(rest + 1, &rest, 16)};
            mapping->is_shared_data =
                starts_with(rest, " rw-s") && !strstr(rest, "/memfd:heapreplay-job");
        } else if (*count) {
            take_line(&mappings[*count - 1], line);
        }
    }
    free(line);
    if (file)
        fclose(file);
    return mappings;
}

uint64_t mapping_anonymous_share(const struct mapping *mapping)
{
    if (!mapping->resident)
        return 0;
    return (uint64_t)((double)mapping->proportional * (double)mapping->anonymous /
                      (double)mapping->resident);
}

bool mapping_is_vast(const struct mapping *mapping)
{
    const uint64_t vast_bytes = UINT64_C(64) << 30;
    const uint64_t vast_emptiness = 1000;
    uint64_t bytes = mapping->end - mapping->start;
    return bytes >= vast_bytes && bytes / vast_emptiness >= mapping->resident;
}
