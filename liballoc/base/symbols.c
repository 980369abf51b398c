#include "liballoc/base/symbols.h"

#include "liballoc/base/text.h"

const ElfW(Phdr) * image_segment(const ElfW(Ehdr) * header, uint32_t type)
{
    const ElfW(Phdr) *segments = (const void *)((const char *)header + header->e_phoff);
    for (size_t i = 0; i < header->e_phnum; i++) {
        if (segments[i].p_type == type)
            return &segments[i];
    }
    return NULL;
}

static uintptr_t dynamic_value(struct module module, ElfW(Sxword) tag)
{
    for (const ElfW(Dyn) *entry = module.dynamic; entry && entry->d_tag != DT_NULL; entry++) {
        if (entry->d_tag == tag)
            return entry->d_un.d_val;
    }
    return 0;
}

/* The loader adds the base to these addresses only where the dynamic section is writable. */
static void *dynamic_table(struct module module, ElfW(Sxword) tag)
{
    uintptr_t address = dynamic_value(module, tag);
    return (void *)(address && address < module.base ? address + module.base : address);
}

struct indices {
    size_t first, end;
};

/* DT_GNU_HASH: four words, a Bloom filter, the buckets, and a word for each hashed symbol, whose
 * lowest bit ends its bucket. */
static struct indices bucket_of(const uint32_t *table, const char *name)
{
    uint32_t bucket_count = table[0];
    uint32_t first_hashed = table[1];
    const uint32_t *buckets = (const void *)((const ElfW(Addr) *)(table + 4) + table[2]);
    uint32_t hash = 5381;
    for (; *name; name++)
        hash = hash * 33 + (unsigned char)*name;
    size_t first = buckets[hash % bucket_count];
    if (!first)
        return (struct indices){0};
    size_t last = first;
    while (!(buckets[bucket_count + last - first_hashed] & 1))
        last++;
    return (struct indices){first, last + 1};
}

static struct indices candidates(struct module module, const char *name)
{
    const uint32_t *gnu_hash = dynamic_table(module, DT_GNU_HASH);
    if (gnu_hash)
        return bucket_of(gnu_hash, name);
    const uint32_t *hash = dynamic_table(module, DT_HASH); /* its second word counts the symbols */
    return (struct indices){0, hash ? hash[1] : 0};
}

ElfW(Sym) * module_symbol(struct module module, const char *name, const ElfW(Sym) * after)
{
    ElfW(Sym) *symbols = dynamic_table(module, DT_SYMTAB);
    const char *names = dynamic_table(module, DT_STRTAB);
    if (!symbols || !names)
        return NULL;
    struct indices range = candidates(module, name);
    for (size_t i = after ? (size_t)(after - symbols) + 1 : range.first; i < range.end; i++) {
        if (symbols[i].st_shndx != SHN_UNDEF && text_equals(names + symbols[i].st_name, name))
            return &symbols[i];
    }
    return NULL;
}

bool module_has_soname(struct module module, const char *soname)
{
    const char *names = dynamic_table(module, DT_STRTAB);
    return names && text_equals(names + dynamic_value(module, DT_SONAME), soname);
}
