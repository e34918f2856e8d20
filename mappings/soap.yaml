# A SOAP 1.1 service in the document/literal style, as spyne, WCF or JAX-WS make them. No two services are alike, so
# this is one to copy: it fits tests/fixtures/soap_service.py.
version: 1
resources:
  User:
    http:
      format: soap11
      namespaces: { default: "urn:accounts" }
      order: [id, login, first, last, title, mail, phones, manager, note, unit, enabled]   # The order in the service's XML schema.
      list:
        action: listUsers
        body: <listUsers><offset>{offset}</offset><limit>{limit}</limit></listUsers>
        select: listUsersResponse/listUsersResult/User
      get:
        action: getUser
        body: <getUser><id>{id}</id></getUser>
        select: getUserResponse/getUserResult
      find:
        login:
          action: findUsers
          body: <findUsers><login>{value}</login></findUsers>
          select: findUsersResponse/findUsersResult/User
          ignores_case: true
      create:
        action: createUser
        body: <createUser><user>{record}</user></createUser>
        id: createUserResponse/createUserResult
      update:
        action: saveUser
        body: <saveUser><user>{record}</user></saveUser>
        send: whole
      clear: omit
      delete:
        action: deleteUser
        body: <deleteUser><id>{id}</id></deleteUser>
      set:
        enabled:
          - { when: true, action: enableUser, body: "<enableUser><id>{id}</id></enableUser>" }
          - { when: false, action: disableUser, body: "<disableUser><id>{id}</id></disableUser>" }
        password:
          action: setPassword
          body: <setPassword><id>{id}</id><password>{value}</password></setPassword>
      errors:
        - { is: not_found, fault: NotFound }
        - { is: conflict, fault: Duplicate, field: login }
    id: { backend: id, reused: false }
    attributes:
      - { scim: userName, backend: login }
      - { scim: active, backend: enabled, default: true }
      - { scim: password, backend: password }
      - { scim: name.givenName, backend: first }
      - { scim: name.familyName, backend: last }
      - { scim: title, backend: title }
      - { scim: 'emails[type eq "work"].value', backend: mail, primary: true }
      - scim: phoneNumbers
        backend: phones/Phone
        each:
          - { scim: type, backend: kind }
          - { scim: value, backend: number }
      - { scim: "enterprise:manager", backend: manager, refers_to: User }

  Group:
    http:
      format: soap11
      namespaces: { default: "urn:accounts" }
      list:
        action: listRoles
        body: <listRoles/>
        select: listRolesResponse/listRolesResult/Role
      create:
        action: createRole
        body: <createRole><name>{name}</name></createRole>
      update:
        action: renameRole
        body: <renameRole><id>{id}</id><name>{name}</name></renameRole>
      delete:
        action: deleteRole
        body: <deleteRole><id>{id}</id></deleteRole>
      links:
        members:
          list:
            action: listMembers
            body: <listMembers><role>{id}</role></listMembers>
            select: listMembersResponse/listMembersResult/string
          of_member:
            action: listRolesOf
            body: <listRolesOf><user>{member}</user></listRolesOf>
            select: listRolesOfResponse/listRolesOfResult/string
          add:
            action: grant
            body: <grant><role>{id}</role><user>{member}</user></grant>
          remove:
            action: revoke
            body: <revoke><role>{id}</role><user>{member}</user></revoke>
      errors:
        - { is: not_found, fault: NotFound }
    id: { backend: id, reused: false }
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: members, refers_to: User }
