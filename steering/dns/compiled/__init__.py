"""The compiled path: Cython that answers most queries, with the same bytes as the Python responder.

It takes only *ordinary* queries: those that are well formed, have a reply in `table/prepared.py`, and need no
new signature. For any other it returns `NOT_ORDINARY`, and the responder answers.

`path.pyx` includes all the `.pxi` files, and is the only module. It exists only where it could be built: on
Linux, with a C compiler. Start with `answer` in `answer.pxi`. A query passes through:

1. `udp.pxi`, which receives it, and `proxy.pxi`; or, over TCP, `CompiledPath.answer_stream`.
2. `query.pxi`, which parses it.
3. `table.pxi`, which finds its prepared reply, and `scope.pxi`, which finds the client's group.
4. `answer.pxi`, which copies the reply and adds the steered records, with `signatures.pxi` for DNSSEC and
   `guards.pxi` for cookies and the rate limit.
5. `log.pxi`, if it is sampled for the query log.
"""
