#include "../everyday/rival.h"
#include <linux/pkt_cls.h>

enum { UNDECIDED = -1 };

/* On the bytes that lie in line. Global, so that the verifier checks it once. */
__noinline int decide(struct __sk_buff *skb)
{
	struct cursor c = CURSOR(skb);
	switch (find_tcp(&c)) {
	case FOUND: return ((struct tcphdr *)c.at)->dest == bpf_htons(23) ? TC_ACT_SHOT : TC_ACT_OK;
	case ABSENT: return TC_ACT_OK;
	case CUT: return UNDECIDED;
	default: return TC_ACT_SHOT;
	}
}

SEC("classifier") int egress(struct __sk_buff *skb)
{
	int verdict = decide(skb);
	/* The rest is pulled in only where the headers reach into it. */
	if (verdict == UNDECIDED && !bpf_skb_pull_data(skb, skb->len)) verdict = decide(skb);
	return verdict == UNDECIDED ? TC_ACT_OK : verdict;
}
