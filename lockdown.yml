# What the kill switch guards. It holds no secret: keep it in git.
# After a change, run: noon-lockdown deploy
# For every setting, run: noon-lockdown manual policy

# region: eu-west-1

# The kill switch's own key, with which it revokes others. Its account needs the Project Owner role.
responder:
  secret: noon/responder

accounts:
  shop:
    # What people call the shop, in any script.
    # label: Al Noor Trading
    channelIdentifier: 'example@p0000.idp.noon.partners'
    # Where the application reads its key.
    secret: noon/shop
    # The application's public addresses, or anywhere. No new key is made without them.
    allowedIps: ['203.0.113.10']
    # manual: a person runs `noon-lockdown reissue`. auto: a new key follows each lockdown.
    reissue: manual
    # Replaces the key at this age. The application then has a day to take up the new one.
    # rotateAfterDays: 30

# What locks an account by itself. observe only tells people, and enforce revokes.
triggers:
  # A CloudWatch alarm of your own: noon-lockdown manual triggers
  - alarm: noon-key-misuse
    accounts: [shop]
    mode: observe
  # A stranger reads the secret. It needs a CloudTrail trail: noon-lockdown manual secret-reads
  - secretRead:
      allow: []
    accounts: [shop]
    mode: observe

notifications:
  # Each address gets a confirmation e-mail on the first deploy.
  # emails: [oncall@example.com]
  format: text
